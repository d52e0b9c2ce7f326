/* One member of a benchmark, for a peer with a C interface.
 * The Go driver documents the arguments, the commands and the messages. */
#define _GNU_SOURCE
#include "driver.h"

#include <endian.h>
#include <err.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { HEADER = 20, OFFSETS = 256, MAX_LATENCIES = 1 << 20, BURST = 64 };

static const int64_t SECOND = 1000000000, RETRY = 200000;

struct __attribute__((packed)) header {
	uint32_t from;
	uint64_t seq, stamp;
};

unsigned self, members;
size_t size;

static char *pattern, *outgoing;
static uint64_t sent, counts[MAX_MEMBERS];
static uint32_t digest;
static int64_t latencies[MAX_LATENCIES];
static size_t latency_count;

static int64_t flood_until;                   /* 0 unless flooding */
static int64_t pace_left, pace_gap, pace_due; /* pace_left is 0 unless pacing */

static int64_t now(void)
{
	struct timespec t;
	clock_gettime(CLOCK_REALTIME, &t);
	return t.tv_sec * SECOND + t.tv_nsec;
}

void deliver(const char *msg, size_t length)
{
	if (length != size)
		errx(1, "message of %zu bytes", length);
	struct header h;
	memcpy(&h, msg, HEADER);
	uint32_t from = le32toh(h.from);
	uint64_t seq = le64toh(h.seq);
	if (from >= members || seq != counts[from])
		errx(1, "message %" PRIu64 " from sender %u is out of order", seq, from);
	if (memcmp(msg + HEADER, pattern + seq % OFFSETS, size - HEADER) != 0)
		errx(1, "message %" PRIu64 " from sender %u is damaged", seq, from);
	if (h.stamp != 0 && from != self && latency_count < MAX_LATENCIES)
		latencies[latency_count++] = now() - (int64_t)le64toh(h.stamp);
	digest = (digest ^ (from + 1)) * 16777619;
	counts[from]++;
}

static bool send_next(int64_t stamp, bool more)
{
	struct header h = {htole32(self), htole64(sent), htole64(stamp)};
	memcpy(outgoing, &h, HEADER);
	memcpy(outgoing + HEADER, pattern + sent % OFFSETS, size - HEADER);
	if (!peer_send(outgoing, more))
		return false;
	sent++;
	return true;
}

/* send_due sends what is due, and returns how long to wait for more. */
static int64_t send_due(void)
{
	if (flood_until != 0) {
		for (int i = 0; i < BURST; i++)
			if (!send_next(0, true))
				return RETRY;
		if (now() < flood_until)
			return 0;
		if (!send_next(0, false))
			return RETRY;
		flood_until = 0;
		printf("sent %" PRIu64 "\n", sent);
	}
	while (pace_left > 0) {
		int64_t t = now();
		if (t < pace_due)
			return pace_due - t;
		if (!send_next(t, false))
			return RETRY;
		pace_due += pace_gap;
		if (--pace_left == 0)
			printf("sent %" PRIu64 "\n", sent);
	}
	return 60 * SECOND;
}

static void obey(const char *line)
{
	int64_t t;
	if (sscanf(line, "flood %" SCNd64, &t) == 1) {
		flood_until = now() + t;
	} else if (sscanf(line, "pace %" SCNd64 " %" SCNd64 " %" SCNd64, &pace_left, &pace_gap, &t) == 3) {
		pace_due = now() + t;
	} else if (strcmp(line, "mark\n") == 0) {
		printf("mark %" PRId64 " %" PRIu32, now(), digest);
		for (unsigned i = 0; i < members; i++)
			printf(" %" PRIu64, counts[i]);
		printf("\n");
	} else if (strcmp(line, "latencies\n") == 0) {
		printf("latencies");
		for (size_t i = 0; i < latency_count; i++)
			printf(" %" PRId64, latencies[i]);
		printf("\n");
		latency_count = 0;
	} else {
		errx(1, "unknown command %s", line);
	}
}

int main(int argc, char **argv)
{
	if (argc != 4)
		errx(2, "usage: driver SELF MEMBERS SIZE");
	self = atoi(argv[1]);
	members = atoi(argv[2]);
	size = atoi(argv[3]);
	if (self >= members || members > MAX_MEMBERS || size < HEADER)
		errx(2, "an argument is out of range");
	if (!(pattern = malloc(size + OFFSETS)) || !(outgoing = malloc(size)))
		err(1, "malloc");
	uint32_t x = 1;
	for (size_t i = 0; i < size + OFFSETS; i++) {
		x = x * 1664525 + 1013904223;
		pattern[i] = x >> 24;
	}
	setvbuf(stdin, NULL, _IONBF, 0); /* poll cannot see a command that stdio has buffered */
	setvbuf(stdout, NULL, _IOLBF, 0);

	struct pollfd fds[] = {{.fd = 0, .events = POLLIN}, {.fd = peer_join(), .events = POLLIN}};
	for (;;) {
		int64_t wait = send_due();
		if (ppoll(fds, 2, &(struct timespec){wait / SECOND, wait % SECOND}, NULL) <= 0)
			continue;
		if (fds[1].revents)
			peer_dispatch();
		if (fds[0].revents) {
			char line[128];
			if (!fgets(line, sizeof line, stdin))
				return 0;
			obey(line);
		}
	}
}
