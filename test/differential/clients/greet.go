// Opens TLS connections to each port: a new session and a resumed one, over MPTCP, without a name, and with
// Encrypted Client Hello, which the server does not know.
package main

import (
	"crypto/ecdh"
	"crypto/rand"
	"crypto/tls"
	"io"
	"log"
	"net"
	"os"
)

func greet(dialer *net.Dialer, address string, config *tls.Config) error {
	connection, err := tls.DialWithDialer(dialer, "tcp", address, config)
	if err != nil {
		return err
	}
	defer connection.Close()
	io.WriteString(connection, "GET / HTTP/1.0\r\n\r\n")
	_, err = connection.Read(make([]byte, 1))
	return err
}

func withLength(data string) string { return string([]byte{0, byte(len(data))}) + data }

// An ECHConfigList with X25519, HKDF-SHA256 and AES-128-GCM.
func echConfig(publicName string) []byte {
	key, _ := ecdh.X25519().GenerateKey(rand.Reader)
	contents := "\x01\x00\x20" + withLength(string(key.PublicKey().Bytes())) + withLength("\x00\x01\x00\x01") +
		withLength(publicName) + "\x00\x00"
	return []byte(withLength("\xfe\x0d" + withLength(contents)))
}

func main() {
	plain, multipath := &net.Dialer{}, &net.Dialer{}
	multipath.SetMultipathTCP(true)
	for _, port := range os.Args[1:] {
		config := &tls.Config{InsecureSkipVerify: true, ClientSessionCache: tls.NewLRUClientSessionCache(1)}
		named := "shop.example:" + port
		for _, err := range []error{
			greet(plain, named, config), greet(plain, named, config), greet(multipath, named, config),
			greet(plain, "127.0.0.1:"+port, config),
		} {
			if err != nil {
				log.Fatal(err)
			}
		}
		log.Print(greet(plain, named, &tls.Config{EncryptedClientHelloConfigList: echConfig("public.example")}))
	}
}
