// Uses each way to read and write that GnuTLS has. Usage: tls-gnutls PEM, a file with a key and its certificate.
#include <gnutls/gnutls.h>
#include <sys/mman.h>

#include "tls-calls.h"

static gnutls_certificate_credentials_t credentials;
static gnutls_anti_replay_t anti_replay;
static gnutls_datum_t ticket_key;
static gnutls_session_t client, server;

static int accept_any(void *table, time_t expiry, const gnutls_datum_t *key, const gnutls_datum_t *data) { return 0; }

static gnutls_session_t open_end(int flags, int descriptor)
{
	gnutls_session_t end;

	gnutls_init(&end, flags | GNUTLS_NONBLOCK | GNUTLS_ENABLE_EARLY_DATA);
	gnutls_set_default_priority(end);
	gnutls_credentials_set(end, GNUTLS_CRD_CERTIFICATE, credentials);
	gnutls_transport_set_int(end, descriptor);
	return end;
}

static void open_pair(void)
{
	int ends[2];

	make_pair(ends);
	client = open_end(GNUTLS_CLIENT, ends[0]);
	server = open_end(GNUTLS_SERVER, ends[1]);
	gnutls_session_ticket_enable_server(server, &ticket_key);
	gnutls_anti_replay_enable(server, anti_replay);
	gnutls_record_set_max_early_data_size(server, 1000);
}

static void shake_hands(void)
{
	int near = -1, far = -1;

	for (int step = 0; step < 9; step++) {
		near = near ? gnutls_handshake(client) : 0;
		far = far ? gnutls_handshake(server) : 0;
	}
	CHECK(!near && !far);
}

static long send_text(const char *text) { return note("write", text, gnutls_record_send(client, text, strlen(text))); }
static long receive(gnutls_session_t end) { return note("read", received, gnutls_record_recv(end, received, sizeof(received))); }

static void use_variants(void)
{
	gnutls_packet_t packet;
	gnutls_datum_t data;
	unsigned char sequence[8];
	int file = memfd_create("page", 0);

	CHECK(receive(server) == GNUTLS_E_AGAIN);
	CHECK(send_text("GET /orders") == 11 && receive(server) == 11);
	CHECK(note("write", "padded", gnutls_record_send2(client, "padded", 6, 20, 0)) == 6);
	CHECK(note("read", received, gnutls_record_recv_seq(server, received, 2, sequence)) == 2);
	CHECK(gnutls_record_recv_packet(server, &packet) == 4);
	gnutls_packet_get(packet, &data, NULL);
	note("read", data.data, data.size);
	CHECK(note("write", "ranged", gnutls_record_send_range(client, "ranged", 6, &(gnutls_range_st){ 6, 50 })) == 6);
	CHECK(receive(server) == 6);
	CHECK(pwrite(file, "from a file", 11, 0) == 11);
	CHECK(note("write", "from a file", gnutls_record_send_file(client, file, NULL, 11)) == 11 && receive(server) == 11);
	gnutls_record_cork(client);
	CHECK(send_text("head, ") == 6 && send_text("body") == 4);
	CHECK(gnutls_record_uncork(client, GNUTLS_RECORD_WAIT) == 10 && receive(server) == 10);
}

// An interrupted send is finished either with its arguments or with none.
static void retry(int is_with_arguments)
{
	static char copy[16384];
	long count;

	memcpy(copy, bulk, sizeof(copy));
	CHECK(gnutls_record_send(client, copy, sizeof(copy)) == GNUTLS_E_AGAIN);
	if (!is_with_arguments)
		memset(copy, '!', sizeof(copy));
	do {
		CHECK(receive(server) == GNUTLS_E_AGAIN);
		count = is_with_arguments ? gnutls_record_send(client, copy, sizeof(copy)) : gnutls_record_send(client, NULL, 0);
	} while (count == GNUTLS_E_AGAIN);
	CHECK(note("write", bulk, count) == receive(server));
}

static void use_early_data(void)
{
	gnutls_datum_t session;

	receive(client);
	CHECK(!gnutls_session_get_data2(client, &session));
	open_pair();
	gnutls_session_set_data(client, session.data, session.size);
	CHECK(gnutls_record_send_early_data(client, "soon", 4) >= 0);
	note("write", "soon", 4);
	shake_hands();
	CHECK(note("read", received, gnutls_record_recv_early_data(server, received, 99)) == 4);
}

static void work(void)
{
	open_pair();
	shake_hands();
	use_variants();
	retry(1);
	retry(0);
	use_early_data();
	gnutls_bye(client, GNUTLS_SHUT_WR);
	CHECK(receive(server) == 0);
}

int main(int count, char **arguments)
{
	gnutls_certificate_allocate_credentials(&credentials);
	CHECK(gnutls_certificate_set_x509_key_file(credentials, arguments[1], arguments[1], GNUTLS_X509_FMT_PEM) >= 0);
	gnutls_session_ticket_key_generate(&ticket_key);
	gnutls_anti_replay_init(&anti_replay);
	gnutls_anti_replay_set_add_function(anti_replay, accept_any);
	return serve(work);
}
