// Adds an item to a cart that has been checked out, and so freed.
#include <stdio.h>
#include <stdlib.h>

struct cart {
  long customer, items, total;
};

static struct cart *new_cart(void) { return calloc(1, sizeof(struct cart)); }

static void add_item(struct cart *cart) { cart->items = 1; }

static void check_out(struct cart *cart) { free(cart); }

int main(void) {
  struct cart *cart = new_cart();
  if (!cart) return 2;
  check_out(cart);
  add_item(cart);  // The bug: the cart is gone.
  puts("thank you");
}
