/* Corosync's closed process groups, in agreed (total) order. Each member runs
 * a daemon of its own, with the configuration that $COROSYNC_CONF names. */
#define _GNU_SOURCE
#include "driver.h"

#include <corosync/cpg.h>
#include <err.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/uio.h>
#include <unistd.h>

enum { ATTEMPTS = 2000, PAUSE_US = 10000 };

static cpg_handle_t handle;

static void on_message(cpg_handle_t h, const struct cpg_name *group, uint32_t node, uint32_t pid, void *msg, size_t length)
{
	deliver(msg, length);
}

static void on_view(cpg_handle_t h, const struct cpg_name *group, const struct cpg_address *all, size_t count,
		    const struct cpg_address *left, size_t left_count, const struct cpg_address *joined, size_t joined_count)
{
	printf("view %zu\n", count);
}

static void start_daemon(void)
{
	const char *conf = getenv("COROSYNC_CONF");
	if (!conf)
		errx(2, "COROSYNC_CONF is not set");
	/* Daemons would share their lock file and their shared memory. */
	if (unshare(CLONE_NEWNS) || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) ||
	    mount("tmpfs", "/run", "tmpfs", 0, NULL) || mount("tmpfs", "/dev/shm", "tmpfs", 0, NULL))
		err(1, "private mounts");
	switch (fork()) {
	case -1:
		err(1, "fork");
	case 0:
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		dup2(STDERR_FILENO, STDOUT_FILENO);
		execlp("corosync", "corosync", "-f", "-c", conf, (char *)NULL);
		err(1, "corosync");
	}
}

int peer_join(void)
{
	start_daemon();
	cpg_callbacks_t callbacks = {on_message, on_view};
	struct cpg_name name = {5, "bench"};
	cs_error_t e;
	for (int i = 0; (e = cpg_initialize(&handle, &callbacks)) != CS_OK && i < ATTEMPTS; i++)
		usleep(PAUSE_US);
	if (e != CS_OK)
		errx(1, "cpg_initialize: error %d", e);
	for (int i = 0; (e = cpg_join(handle, &name)) == CS_ERR_TRY_AGAIN && i < ATTEMPTS; i++)
		usleep(PAUSE_US);
	int fd;
	if (e != CS_OK || (e = cpg_fd_get(handle, &fd)) != CS_OK)
		errx(1, "cpg_join: error %d", e);
	return fd;
}

void peer_dispatch(void)
{
	cs_error_t e = cpg_dispatch(handle, CS_DISPATCH_ALL);
	if (e != CS_OK && e != CS_ERR_TRY_AGAIN)
		errx(1, "cpg_dispatch: error %d", e);
}

bool peer_send(const char *msg, bool more)
{
	cs_error_t e = cpg_mcast_joined(handle, CPG_TYPE_AGREED, &(struct iovec){(void *)msg, size}, 1);
	if (e != CS_OK && e != CS_ERR_TRY_AGAIN)
		errx(1, "cpg_mcast_joined: error %d", e);
	return e == CS_OK;
}
