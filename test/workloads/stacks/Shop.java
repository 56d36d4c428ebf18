// One of several programs that do the same in different languages; rules.mk describes them.
// With the argument `sleep` it sleeps instead of working.
package com.example;

import java.io.BufferedReader;
import java.io.FileOutputStream;
import java.io.InputStreamReader;
import java.lang.management.ManagementFactory;
import java.lang.management.ThreadMXBean;

public class Shop {
    static final ThreadMXBean THREADS = ManagementFactory.getThreadMXBean();
    static boolean sleeps;
    static long pricingNs, reportingNs, checksum;

    static long clockNs() {
        return sleeps ? System.nanoTime() : THREADS.getCurrentThreadCpuTime();
    }

    static void nameThread(String name) throws Exception {
        try (FileOutputStream comm = new FileOutputStream("/proc/thread-self/comm")) {
            comm.write(name.getBytes());
        }
    }

    static long spend(long ns) throws Exception {
        long began = clockNs();
        while (clockNs() - began < ns) {
            if (sleeps) Thread.sleep(7);
            else for (int n = 0; n < 200000; n++) checksum = (checksum * 31 + n) % 1000003;
        }
        return clockNs() - began;
    }

    static void priceOrders(long partNs) throws Exception {
        pricingNs += spend(3 * partNs);
    }

    static void writeReport(long partNs) throws Exception {
        reportingNs += spend(partNs);
    }

    static void handleRequest(int rounds, long partNs) throws Exception {
        for (int round = 0; round < rounds; round++) {
            priceOrders(partNs);
            writeReport(partNs);
        }
    }

    static void serve() throws Exception {
        BufferedReader orders = new BufferedReader(new InputStreamReader(System.in));
        for (String line; (line = orders.readLine()) != null; ) {
            String[] words = line.split(" ");
            pricingNs = reportingNs = 0;
            nameThread(words[0]);
            handleRequest(Integer.parseInt(words[1]), Long.parseLong(words[2]) * 1000000);
            nameThread("waiting");
            System.out.println("done " + words[0] + " " + pricingNs + " " + reportingNs);
        }
    }

    public static void main(String[] arguments) throws Exception {
        sleeps = arguments.length > 0;
        serve();
    }
}
