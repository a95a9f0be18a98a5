// A list with two bugs that its tests do not notice.
#include "list.h"

#include <stdlib.h>

struct node {
  long value;
  struct node *next;
};

void list_push(struct node **list, long value) {
  struct node *node = malloc(sizeof *node);
  if (!node) abort();
  *node = (struct node){value, *list};
  *list = node;
}

long list_pop(struct node **list) {
  struct node *first = *list, copy = *first;
  free(first);
  *list = first->next;  // A bug: the node is gone.
  return copy.value;
}

void list_clear(struct node **list) {
  *list = NULL;  // A bug: the nodes are lost.
}
