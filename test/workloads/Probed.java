/** Does a known number of the things that HotSpot has probes for. Given an argument, it then waits for a line. */
public class Probed {
    static final class Lock {}

    static final class Item {
        long first, second, third;
    }

    static volatile Object sink;

    static int work(int value, String name) {
        sink = new double[1000];
        sink = new Item();
        return value;
    }

    public static void main(String[] args) throws Exception {
        Lock lock = new Lock();
        for (int round = 0; round < 10; round++) {
            work(round, "");
            Thread thread = new Thread(() -> { synchronized (lock) { sink = null; } }, "contender");
            synchronized (lock) {
                thread.start();
                while (thread.getState() != Thread.State.BLOCKED) Thread.sleep(1);
            }
            thread.join();
        }
        System.gc();
        System.out.println("ready");
        if (args.length > 0) System.in.read();
    }
}
