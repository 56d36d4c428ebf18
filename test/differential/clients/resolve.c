// Looks up each name with the C library's resolver.
#include <netdb.h>
#include <resolv.h>
#include <stdio.h>

int main(int count, char **names)
{
	for (int i = 1; i < count; i++) {
		struct addrinfo *found;
		unsigned char answer[512];

		if (names[i][0] == '_')
			printf("%s %d\n", names[i], res_query(names[i], C_IN, T_SRV, answer, sizeof(answer)));
		else
			printf("%s %d\n", names[i], getaddrinfo(names[i], NULL, NULL, &found));
	}
}
