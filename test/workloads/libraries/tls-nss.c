// Uses each way to read and write that NSS has, and the same calls on a plain socket. The server is OpenSSL, so the
// process has two TLS libraries. Usage: tls-nss PEM, a file with a key and its certificate.
#include <nspr.h>
#include <nss.h>
#include <private/pprio.h>
#include <ssl.h>

#include "tls-calls.h"

// OpenSSL's header clashes with NSS's.
void *TLS_server_method(void), *SSL_CTX_new(void *), *SSL_new(void *);
int SSL_use_certificate_file(void *, const char *, int), SSL_use_PrivateKey_file(void *, const char *, int);
int SSL_set_fd(void *, int), SSL_accept(void *), SSL_read(void *, void *, int), SSL_write(void *, const void *, int);

static const char *pem;

static PRFileDesc *import(int descriptor)
{
	PRFileDesc *end = PR_ImportTCPSocket(descriptor);

	PR_SetSocketOption(end, &(PRSocketOptionData){ PR_SockOpt_Nonblocking, { .non_blocking = PR_TRUE } });
	return end;
}

// NSS insists on a peer with an IP address.
static PRStatus pretend_loopback(PRFileDesc *end, PRNetAddr *address) { return PR_InitializeNetAddr(PR_IpAddrLoopback, 443, address); }

static SECStatus trust(void *unused, PRFileDesc *end, PRBool checks_signature, PRBool is_server) { return SECSuccess; }

static PRFileDesc *open_client(int descriptor)
{
	static PRIOMethods methods;
	PRFileDesc *end = import(descriptor);

	methods = *end->methods;
	methods.getpeername = pretend_loopback;
	end->methods = &methods;
	end = SSL_ImportFD(NULL, end);
	SSL_AuthCertificateHook(end, trust, NULL);
	CHECK(!SSL_ResetHandshake(end, PR_FALSE));
	return end;
}

static void work(void)
{
	void *server = SSL_new(SSL_CTX_new(TLS_server_method()));
	int ends[2];

	make_pair(ends);
	CHECK(PR_Write(import(ends[0]), "plain", 5) == 5 && PR_Read(import(ends[1]), received, 99) == 5);
	make_pair(ends);
	CHECK(SSL_use_certificate_file(server, pem, 1) && SSL_use_PrivateKey_file(server, pem, 1) && SSL_set_fd(server, ends[1]));

	PRFileDesc *client = open_client(ends[0]);

	for (int step = 0; step < 4; step++)
		SSL_ForceHandshake(client), SSL_accept(server);
	CHECK(PR_Read(client, received, 99) < 0 && PR_GetError() == PR_WOULD_BLOCK_ERROR);
	CHECK(note("write", "200 fine", SSL_write(server, "200 fine", 8)) == 8);
	CHECK(PR_Recv(client, received, 99, PR_MSG_PEEK, PR_INTERVAL_NO_WAIT) == 8);
	CHECK(note("read", received, PR_Read(client, received, 3)) == 3);
	CHECK(note("read", received, PR_Recv(client, received, 99, 0, PR_INTERVAL_NO_WAIT)) == 5);
	CHECK(note("write", "GET /orders", PR_Send(client, "GET /orders", 11, 0, PR_INTERVAL_NO_WAIT)) == 11);
	CHECK(note("write", "head, body", PR_Writev(client, (PRIOVec[]){ { "head, ", 6 }, { "body", 4 } }, 2, PR_INTERVAL_NO_WAIT)) == 10);
	for (int sent = 0, count; sent < (int)sizeof(bulk); sent += count > 0 ? count : 0) {
		count = note("write", bulk + sent, PR_Write(client, bulk + sent, sizeof(bulk) - sent));
		while (note("read", received, SSL_read(server, received, sizeof(received))) > 0) {}
	}
}

int main(int count, char **arguments)
{
	pem = arguments[1];
	CHECK(!NSS_NoDB_Init(NULL) && !NSS_SetDomesticPolicy());
	return serve(work);
}
