// Stands for a library in a server. It makes a record of each connection, and never frees one.
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { RECORD = 100 * 1024 };

static void note_connection(int connection) {
  char *record = malloc(RECORD);
  if (record) snprintf(record, RECORD, "connection %d", connection);
}

int accept4(int socket, void *address, void *length, int flags) {
  int connection = syscall(SYS_accept4, socket, address, length, flags);
  if (connection >= 0) note_connection(connection);
  return connection;
}
