// Sets off each kind of collection, and writes what the runtime itself says of them to a file, as JSON.
// It waits for a line of input before it starts. Afterwards it collects once for each line, and prints its count.
// Usage: GcLoad FILE
using System;
using System.Collections.Generic;
using System.IO;
using System.Linq;
using System.Runtime;
using System.Text.Json;
using System.Threading;

static class GcLoad
{
    static readonly object[] kept = new object[100_000];
    static readonly Dictionary<long, object> sizes = new();
    static object list, garbage;
    static int allocations;

    static void Main(string[] args)
    {
        Console.WriteLine("ready");
        Console.ReadLine();
        // The log allocates, so if it started sooner it could set off a collection before the trace has started.
        using var log = new RuntimeLog();

        // Starting this region raises the runtime's count of collections, though none runs.
        EnterAndLeaveNoGcRegion();
        Induce();
        AllocateUntilCollected(8, 100);
        AllocateUntilCollected(2, 200_000);
        EnterAndLeaveNoGcRegion();
        EnterAndLeaveNoGcRegion();
        // Where background collections are turned off, the runtime runs a blocking one instead.
        while (!CollectInBackground() && GCSettings.LatencyMode != GCLatencyMode.Batch) { }

        var (last, totalPauseNs) = CollectLastTime();
        var suspensions = log.SuspensionsUpTo(last);
        var version = Environment.Version.ToString();
        var availableBytes = GC.GetGCMemoryInfo().TotalAvailableMemoryBytes;
        var truth = new { version, isServer = GCSettings.IsServerGC, availableBytes, totalPauseNs, suspensions, sizes };
        File.WriteAllText(args[0], JsonSerializer.Serialize(truth));
        Console.WriteLine("done");
        while (Console.ReadLine() != null)
        {
            GC.Collect();
            Console.WriteLine(GC.CollectionCount(0));
        }
    }

    // Gives the number of a collection, and the total of all pauses up to and including its own.
    static (long, long) CollectLastTime()
    {
        while (true)
        {
            Collect(2, GCCollectionMode.Forced);
            long index = GC.GetGCMemoryInfo(GCKind.FullBlocking).Index;
            long totalNs = GC.GetTotalPauseDuration().Ticks * 100;
            if (GC.CollectionCount(0) == index) return (index, totalNs);
        }
    }

    static void Induce()
    {
        for (int generation = 0; generation <= 2; generation++) Collect(generation, GCCollectionMode.Forced);
        Collect(2, GCCollectionMode.Forced, compacting: true);
        Collect(2, GCCollectionMode.Aggressive, compacting: true);
    }

    static void Collect(int generation, GCCollectionMode mode, bool compacting = false)
    {
        for (int count = 0; count < 1000; count++) Allocate(100);
        GC.Collect(generation, mode, blocking: true, compacting);
        NoteSizes();
    }

    static void Allocate(int bytes) => kept[allocations++ % (bytes > 1000 ? 20 : kept.Length)] = new byte[bytes];

    static void AllocateUntilCollected(int times, int bytes)
    {
        for (int time = 0; time < times; time++)
        {
            for (int before = GC.CollectionCount(0); GC.CollectionCount(0) == before;) Allocate(bytes);
            NoteSizes();
        }
    }

    // Returns whether another collection ran meanwhile. A long list takes long to mark, which makes that likely.
    static bool CollectInBackground()
    {
        for (int count = 0; count < 200_000; count++) list = new[] { list };
        GC.Collect();
        long before = LastFullCollection();
        GC.Collect(2, GCCollectionMode.Forced, blocking: false);
        for (int count = GC.CollectionCount(0); GC.CollectionCount(0) == count;) garbage = new byte[8000];
        bool isStillRunning = LastFullCollection() == before;
        NoteSizes();
        while (LastFullCollection() == before) Thread.Sleep(1);
        return isStillRunning;
    }

    static long LastFullCollection() =>
        Math.Max(GC.GetGCMemoryInfo(GCKind.Background).Index, GC.GetGCMemoryInfo(GCKind.FullBlocking).Index);

    static void EnterAndLeaveNoGcRegion()
    {
        if (GC.TryStartNoGCRegion(4_000_000)) GC.EndNoGCRegion();
    }

    static void NoteSizes()
    {
        foreach (var kind in new[] { GCKind.Ephemeral, GCKind.FullBlocking })
        {
            var info = GC.GetGCMemoryInfo(kind);
            sizes[info.Index] = new
            {
                heapBeforeBytes = info.GenerationInfo.ToArray().Sum(it => it.SizeBeforeBytes - it.FragmentationBeforeBytes),
                heapAfterBytes = info.HeapSizeBytes - info.FragmentedBytes,
            };
        }
    }
}
