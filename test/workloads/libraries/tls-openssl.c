// Uses each way to read and write that OpenSSL or a fork has. Usage: tls-openssl PEM, a file with a key and its certificate.
#include <openssl/err.h>
#include <openssl/ssl.h>

#include "tls-calls.h"

static SSL_CTX *context;
static SSL *client, *server;

static void open_pair(void)
{
	int ends[2];

	make_pair(ends);
	SSL_set_fd(client = SSL_new(context), ends[0]);
	SSL_set_fd(server = SSL_new(context), ends[1]);
	SSL_set_connect_state(client);
	SSL_set_accept_state(server);
}

static void shake_hands(void)
{
	for (int step = 0; step < 4; step++)
		SSL_do_handshake(client), SSL_do_handshake(server);
	CHECK(SSL_is_init_finished(client) && SSL_is_init_finished(server));
}

static int send_text(SSL *end, const char *text) { return note("write", text, SSL_write(end, text, strlen(text))); }
static int receive(SSL *end, int limit) { return note("read", received, SSL_read(end, received, limit)); }

static void use_plain_calls(void)
{
	CHECK(receive(server, 99) < 0);
	CHECK(send_text(client, "GET /orders") == 11);
	CHECK(SSL_peek(server, received, 99) == 11);
	CHECK(receive(server, 4) == 4 && receive(server, 99) == 7);
	send_text(client, "");
}

static void write_in_bulk(void)
{
	int retries = 0;

	for (int sent = 0, count; sent < (int)sizeof(bulk);) {
		if ((count = note("write", bulk + sent, SSL_write(client, bulk + sent, sizeof(bulk) - sent))) > 0)
			sent += count;
		else
			CHECK(SSL_get_error(client, count) == SSL_ERROR_WANT_WRITE && ++retries);
		while (receive(server, sizeof(received)) > 0) {}
	}
	CHECK(retries > 0);
}

#ifndef OPENSSL_IS_BORINGSSL
static void use_ex_calls(void)
{
	size_t count = 77;

	CHECK(!SSL_read_ex(server, received, 99, &count));
	CHECK(SSL_write_ex(client, "", 0, &count) && !count);
	CHECK(SSL_write_ex(client, "extended", 8, &count) && note("write", "extended", count));
	CHECK(SSL_peek_ex(server, received, 99, &count));
	CHECK(SSL_read_ex(server, received, 99, &count) && note("read", received, count));
#if OPENSSL_VERSION_NUMBER >= 0x30300000
	CHECK(SSL_write_ex2(client, "with flags", 10, 0, &count) && note("write", "with flags", count));
	CHECK(receive(server, 99) == 10);
#endif
}

static void use_filter(void)
{
	BIO *near = BIO_new(BIO_f_ssl()), *far = BIO_new(BIO_f_ssl());

	BIO_set_ssl(near, client, BIO_NOCLOSE);
	BIO_set_ssl(far, server, BIO_NOCLOSE);
	CHECK(BIO_read(far, received, 99) < 0);
	CHECK(note("write", "filtered", BIO_write(near, "filtered", 8)) == 8);
	CHECK(note("write", "a line", BIO_puts(near, "a line")) == 6);
	for (int i = 0; i < 2; i++)
		CHECK(note("read", received, BIO_read(far, received, 99)) > 0);
}

static void use_early_data(void)
{
	size_t count;

	// The client takes its ticket as it reads.
	receive(client, 99);

	SSL_SESSION *session = SSL_get1_session(client);

	open_pair();
	SSL_set_session(client, session);
	// The last write is accepted but cannot be flushed, so its retry adds nothing.
	while (note("write", bulk, 1000) && SSL_write_early_data(client, bulk, 1000, &count)) {}
	while (SSL_read_early_data(server, received, sizeof(received), &count) == SSL_READ_EARLY_DATA_SUCCESS)
		note("read", received, count);
	CHECK(SSL_write_early_data(client, bulk, 1000, &count) && count == 1000);
	CHECK(SSL_write_early_data(client, "soon", 4, &count) && note("write", "soon", count));
	while (SSL_read_early_data(server, received, sizeof(received), &count) == SSL_READ_EARLY_DATA_SUCCESS)
		note("read", received, count);
	CHECK(!memcmp(received, "soon", 4));
	SSL_do_handshake(client);
	CHECK(SSL_read_early_data(server, received, 99, &count) == SSL_READ_EARLY_DATA_FINISH);
	shake_hands();
}
#endif

static void work(void)
{
	open_pair();
	shake_hands();
	use_plain_calls();
	write_in_bulk();
	SSL_set_mode(client, SSL_MODE_ENABLE_PARTIAL_WRITE);
	write_in_bulk();
#ifndef OPENSSL_IS_BORINGSSL
	use_ex_calls();
	use_filter();
	use_early_data();
#endif
	SSL_shutdown(client);
	CHECK(receive(server, 99) == 0);
	CHECK(send_text(client, "too late") < 0);
	ERR_clear_error();
}

int main(int count, char **arguments)
{
	context = SSL_CTX_new(TLS_method());
	CHECK(SSL_CTX_use_certificate_file(context, arguments[1], SSL_FILETYPE_PEM));
	CHECK(SSL_CTX_use_PrivateKey_file(context, arguments[1], SSL_FILETYPE_PEM));
#ifndef OPENSSL_IS_BORINGSSL
	SSL_CTX_set_max_early_data(context, 16384);
#endif
	return serve(work);
}
