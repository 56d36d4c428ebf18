import java.util.ArrayList;
import java.util.HashMap;
import java.util.Scanner;

/** For each line on stdin, builds and drops small objects, and prints the nanoseconds that took. */
public class Allocate {
  public static void main(String[] args) {
    var kept = new HashMap<Integer, ArrayList<String>>();
    for (var input = new Scanner(System.in); input.hasNextLine(); input.nextLine()) {
      long start = System.nanoTime();
      for (int i = 0; i < 2_000_000; i++) {
        var row = new ArrayList<String>();
        for (int column = 0; column < 8; column++) row.add("cell " + i);
        kept.put(i % 1000, row);
      }
      System.out.println(System.nanoTime() - start);
    }
  }
}
