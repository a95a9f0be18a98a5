/* Keeps a pointer to a freed block, and then frees enough for several scans. */
#include <stdlib.h>

void *volatile dangling, *volatile passing;

int main(void) {
    free(dangling = malloc(1000));
    for (int i = 0; i < 40000; i++) free(passing = malloc(1000));
    return 0;
}
