/**
 * Allocates, and asks for three full collections and a thread dump. With "gated" it first waits for a line on stdin.
 */
public class GcLoad {
  public static void main(String[] args) throws Exception {
    if (args.length > 0) {
      System.out.println("waiting");
      System.in.read();
    }
    byte[][] kept = new byte[2500][];
    for (int i = 1; i <= 90_000; i++) {
      kept[i % 7 == 0 ? i % kept.length : 0] = new byte[8 * 1024];
      if (i % 25_000 == 0) System.gc();
      if (i == 40_000) Thread.getAllStackTraces();
    }
    // Lets concurrent work finish, so that none is cut off by the exit.
    Thread.sleep(500);
  }
}
