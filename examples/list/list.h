struct node;

void list_push(struct node **list, long value);
// Removes the first value of a list that has one.
long list_pop(struct node **list);
void list_clear(struct node **list);
