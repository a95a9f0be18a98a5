// Gives a name too little room.
// Usage: greet NAME
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
  char *name = malloc(20);
  if (argc != 2 || !name) return 2;
  for (int at = 0; (name[at] = argv[1][at]); at++) {}  // The bug: the name may be longer.
  fputs("hello\n", stdout);
  free(name);
}
