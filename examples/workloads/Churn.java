import java.util.ArrayDeque;

/** Allocates steadily, so that there are collections to watch. Usage: Churn [SECONDS] */
public class Churn {
  public static void main(String[] args) throws InterruptedException {
    long seconds = args.length > 0 ? Long.parseLong(args[0]) : Integer.MAX_VALUE;
    long end = System.currentTimeMillis() + 1000 * seconds;
    ArrayDeque<byte[]> recent = new ArrayDeque<>();
    for (int round = 1; System.currentTimeMillis() < end; round++) {
      for (int i = 0; i < 100; i++) recent.add(new byte[16 * 1024]);
      while (recent.size() > 300) recent.remove();
      if (round % 100 == 0) System.gc();
      Thread.sleep(50);
    }
  }
}
