import java.io.FileInputStream;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.security.KeyStore;
import java.security.cert.CertificateFactory;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLSocket;
import javax.net.ssl.TrustManagerFactory;

/** Opens TLS connections to each port: with a socket, with a hello in small records, and with HttpClient's engine. */
public class Greet {
    static SSLContext trusting(String file) throws Exception {
        var store = KeyStore.getInstance(KeyStore.getDefaultType());
        store.load(null, null);
        store.setCertificateEntry(
                "server", CertificateFactory.getInstance("X.509").generateCertificate(new FileInputStream(file)));
        var trust = TrustManagerFactory.getInstance(TrustManagerFactory.getDefaultAlgorithm());
        trust.init(store);
        var context = SSLContext.getInstance("TLS");
        context.init(null, trust.getTrustManagers(), null);
        return context;
    }

    public static void main(String[] ports) throws Exception {
        var context = trusting("cert.pem");
        for (String port : ports) {
            for (int packetBytes : new int[] {0, 64}) {
                try (var socket = (SSLSocket) context.getSocketFactory().createSocket("shop.example", Integer.parseInt(port))) {
                    var parameters = socket.getSSLParameters();
                    parameters.setMaximumPacketSize(packetBytes);
                    socket.setSSLParameters(parameters);
                    socket.startHandshake();
                }
            }
            var request = HttpRequest.newBuilder(URI.create("https://shop.example:" + port)).build();
            HttpClient.newBuilder().sslContext(context).build().send(request, HttpResponse.BodyHandlers.discarding());
        }
    }
}
