#include <string.h>

#include "list.h"

static int test_pop(void) {
  struct node *list = NULL;
  list_push(&list, 7);
  return list_pop(&list) == 7;
}

static int test_clear(void) {
  struct node *list = NULL;
  for (long value = 0; value < 3; value++) list_push(&list, value);
  list_clear(&list);
  return list == NULL;
}

int main(int argc, char **argv) {
  if (argc != 2) return 2;
  return !(strcmp(argv[1], "pop") == 0 ? test_pop() : test_clear());
}
