import com.sun.management.HotSpotDiagnosticMXBean;
import java.lang.management.ManagementFactory;
import java.util.Scanner;
import javax.management.ObjectName;

/** Stops the world in the way that each line on stdin names, and answers "done". */
public class Stops {
  static Object[] kept;
  static volatile boolean isSpinning;
  static volatile long sink;

  /** Once this is compiled it has no safepoint in its loop, so the JVM must wait for the loop to end. */
  static long spin(int turns) {
    long value = 1;
    for (int i = 0; i < turns; i++) value = value * 31 + (value >>> 7) + i;
    return value;
  }

  static void collectWhileSpinning() throws InterruptedException {
    for (int i = 0; i < 20_000; i++) sink = spin(100);
    isSpinning = true;
    Thread spinner = new Thread(() -> {
      while (isSpinning) sink = spin(100_000_000);
    });
    spinner.start();
    for (int i = 0; i < 3; i++) {
      Thread.sleep(20);
      System.gc();
    }
    isSpinning = false;
    spinner.join();
  }

  public static void main(String[] args) throws Exception {
    System.out.println("ready");
    for (Scanner input = new Scanner(System.in); input.hasNext(); System.out.println("done")) {
      switch (input.next()) {
        case "fill":
          kept = new Object[500_000];
          for (int i = 0; i < kept.length; i++) kept[i] = new int[4];
          break;
        case "gc":
          System.gc();
          break;
        case "spin":
          collectWhileSpinning();
          break;
        case "threads":
          Thread.getAllStackTraces();
          break;
        case "histogram":
          ManagementFactory.getPlatformMBeanServer().invoke(new ObjectName("com.sun.management:type=DiagnosticCommand"),
              "gcClassHistogram", new Object[] {new String[0]}, new String[] {String[].class.getName()});
          break;
        case "dump":
          ManagementFactory.getPlatformMXBean(HotSpotDiagnosticMXBean.class).dumpHeap(input.next(), true);
          break;
        default:
          throw new IllegalArgumentException("unknown command");
      }
    }
  }
}
