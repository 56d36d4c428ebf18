import java.net.InetAddress;
import java.net.UnknownHostException;
import java.util.Hashtable;
import java.util.Map;
import javax.naming.NamingException;
import javax.naming.directory.InitialDirContext;

/** Looks up each name through the C library, and with JNDI's own DNS client. */
public class Resolve {
    public static void main(String[] names) throws NamingException {
        var directory = new InitialDirContext(
                new Hashtable<>(Map.of("java.naming.factory.initial", "com.sun.jndi.dns.DnsContextFactory")));
        for (String name : names) {
            try {
                System.out.println(InetAddress.getByName(name));
            } catch (UnknownHostException absent) {
                System.out.println(absent);
            }
            try {
                System.out.println(directory.getAttributes(name, new String[] {name.startsWith("_") ? "SRV" : "A"}));
            } catch (NamingException absent) {
                System.out.println(absent);
            }
        }
    }
}
