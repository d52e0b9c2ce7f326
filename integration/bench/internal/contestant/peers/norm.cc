/* NORM, with one stream from each member. It is reliable only while the sender
 * keeps what receivers lack, so a window of acknowledged watermarks holds the
 * sender back. Congestion control is off: it would take random loss for congestion. */
extern "C" {
#include "driver.h"
}

#include <err.h>
#include <normApi.h>
#include <stdio.h>
#include <stdlib.h>

enum { SEGMENT = 1400, BLOCK = 64, PARITY = 8, WINDOW = 2 << 20, BUFFER = 8 * WINDOW };

static const double RATE = 2e9; /* bits a second */

static NormInstanceHandle instance;
static NormSessionHandle session;
static NormObjectHandle stream;

static uint64_t written, marked, acknowledged; /* bytes; a watermark is out while marked > acknowledged */

/* A stream has no boundaries, so a message may come in parts. */
static struct {
	char *data;
	size_t length;
} incoming[MAX_MEMBERS];

int peer_join(void)
{
	instance = NormCreateInstance(false);
	session = NormCreateSession(instance, "239.255.77.2", 7702, self + 1);
	if (session == NORM_SESSION_INVALID)
		errx(1, "NormCreateSession failed");
	NormSetDefaultSyncPolicy(session, NORM_SYNC_STREAM);
	NormSetTxRate(session, RATE);
	NormSetGrttEstimate(session, 0.001);
	NormSetGrttMax(session, 0.005); /* or its own queues inflate the estimate, and every timer with it */
	NormSetGroupSize(session, members);
	NormSetBackoffFactor(session, 0);
	NormSetFlowControl(session, 0);
	if (!NormStartReceiver(session, BUFFER) ||
	    !NormStartSender(session, NormGetRandomSessionId(), BUFFER, SEGMENT, BLOCK, PARITY, 0))
		errx(1, "cannot start the NORM session");
	NormSetRxSocketBuffer(session, 4 << 20);
	NormSetTxSocketBuffer(session, 4 << 20);
	for (unsigned i = 0; i < members; i++) {
		if (!(incoming[i].data = (char *)malloc(size)))
			err(1, "malloc");
		if (i != self)
			NormAddAckingNode(session, i + 1);
	}
	if ((stream = NormStreamOpen(session, BUFFER, NULL, 0)) == NORM_OBJECT_INVALID)
		errx(1, "NormStreamOpen failed");
	printf("view %u\n", members); /* there is no membership: listening is all */
	return NormGetDescriptor(instance);
}

static void read_stream(NormObjectHandle object, unsigned from)
{
	if (from >= members)
		errx(1, "unknown sender %u", from);
	for (;;) {
		unsigned n = size - incoming[from].length;
		if (!NormStreamRead(object, incoming[from].data + incoming[from].length, &n))
			errx(1, "the stream from sender %u broke", from);
		if ((incoming[from].length += n) < size)
			return;
		deliver(incoming[from].data, size);
		incoming[from].length = 0;
	}
}

void peer_dispatch(void)
{
	NormEvent ev;
	while (NormGetNextEvent(instance, &ev, false) && ev.type != NORM_EVENT_INVALID) {
		if (ev.type == NORM_RX_OBJECT_UPDATED) {
			read_stream(ev.object, NormNodeGetId(ev.sender) - 1);
		} else if (ev.type == NORM_TX_WATERMARK_COMPLETED) {
			if (NormGetAckingStatus(session, NORM_NODE_ANY) == NORM_ACK_SUCCESS)
				acknowledged = marked;
			else
				NormResetWatermark(session);
		}
	}
}

bool peer_send(const char *msg, bool more)
{
	if (marked == acknowledged && written - acknowledged >= WINDOW / 4) {
		NormSetWatermark(session, stream, true);
		marked = written;
	}
	if (written - acknowledged >= WINDOW)
		return false;
	if (NormStreamWrite(stream, msg, size) != size)
		errx(1, "the stream's buffer is full");
	written += size;
	if (!more)
		NormStreamFlush(stream, true, NORM_FLUSH_ACTIVE);
	deliver(msg, size); /* NORM does not loop back, which spares it some work */
	return true;
}
