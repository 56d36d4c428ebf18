// Gathers the runtime's own events about suspensions and collections.
// https://learn.microsoft.com/dotnet/fundamentals/diagnostics/runtime-garbage-collection-events
using System;
using System.Collections.Generic;
using System.Diagnostics.Tracing;
using System.Linq;
using System.Threading;

record Collection(uint index, uint generation, uint reason, uint type);

class Suspension
{
    public uint reason { get; init; }
    public List<Collection> collections { get; } = new();
    // The numbers of the collections that ended in it.
    public List<uint> ended { get; } = new();
    // From when the last thread had stopped until the restart began.
    public long shortestNs { get; set; }
    // From the request until the restart had ended.
    public long longestNs { get; set; }
    public DateTime requested, stopped;
}

class RuntimeLog : EventListener
{
    const EventKeywords GcKeyword = (EventKeywords)1;

    // A thread may ask for a suspension while another thread's is still going on.
    readonly Dictionary<long, Suspension> byThread = new();
    readonly List<Suspension> suspensions = new();

    // Waits until the suspension in which this collection ran has ended, since events arrive late.
    public List<Suspension> SuspensionsUpTo(long index)
    {
        for (; ; Thread.Sleep(10))
        {
            lock (suspensions)
            {
                int at = suspensions.FindIndex(it => it.longestNs > 0 && it.collections.Any(one => one.index == index));
                if (at >= 0) return suspensions.GetRange(0, at + 1);
            }
        }
    }

    protected override void OnEventSourceCreated(EventSource source)
    {
        if (source.Name == "Microsoft-Windows-DotNETRuntime") EnableEvents(source, EventLevel.Informational, GcKeyword);
    }

    protected override void OnEventWritten(EventWrittenEventArgs written)
    {
        uint Field(string name) => (uint)written.Payload[written.PayloadNames.IndexOf(name)];
        long NsSince(DateTime start) => (written.TimeStamp - start).Ticks * 100;

        lock (suspensions)
        {
            byThread.TryGetValue(written.OSThreadId, out var own);
            switch (written.EventName.Split('_')[0])
            {
                case "GCSuspendEEBegin":
                    byThread[written.OSThreadId] = new Suspension { reason = Field("Reason"), requested = written.TimeStamp };
                    break;
                case "GCSuspendEEEnd" when own != null:
                    own.stopped = written.TimeStamp;
                    suspensions.Add(own);
                    break;
                case "GCStart":
                    suspensions[^1].collections.Add(new(Field("Count"), Field("Depth"), Field("Reason"), Field("Type")));
                    break;
                case "GCEnd" when suspensions[^1].shortestNs == 0:
                    suspensions[^1].ended.Add(Field("Count"));
                    break;
                case "GCRestartEEBegin" when own != null:
                    own.shortestNs = NsSince(own.stopped);
                    break;
                case "GCRestartEEEnd" when own != null:
                    own.longestNs = NsSince(own.requested);
                    break;
            }
        }
    }
}
