/* What driver.c and a peer's own file ask of each other. */
#include <stdbool.h>
#include <stddef.h>

enum { MAX_MEMBERS = 256 };

extern unsigned self, members;
extern size_t size; /* of every message */

/* deliver checks and counts one message. */
void deliver(const char *msg, size_t length);

/* peer_join joins the group, and returns a descriptor to poll for events. */
int peer_join(void);
/* peer_dispatch handles the events that are ready. */
void peer_dispatch(void);
/* peer_send returns false if the peer has no room. With more, another message follows at once. */
bool peer_send(const char *msg, bool more);
