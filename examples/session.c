// Keeps a pointer to a guest's session after logging out, while the administrator logs in again and again.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct session {
  char token[32], user[32];
};

static struct session *log_in(const char *user) {
  struct session *session = malloc(sizeof *session);
  if (!session) exit(2);
  strcpy(session->user, user);
  return session;
}

static void log_out(struct session *session) { free(session); }

int main(void) {
  struct session *guest = log_in("guest");
  log_out(guest);
  for (int logins = 0; logins < 1000000; logins++) {
    struct session *admin = log_in("admin");
    if (guest->user[0] == 'a') {  // The bug: the guest's session is gone.
      printf("the guest is now %s\n", guest->user);
      return 0;
    }
    log_out(admin);
  }
  puts("the guest is nobody, after a million logins");
}
