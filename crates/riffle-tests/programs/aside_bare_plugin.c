// Calls `new` and `delete`, and links no C++ library.
#include <stddef.h>

void *_Znwm(size_t size);
void _ZdlPv(void *block);

int own_allocations(void) {
  _ZdlPv(_Znwm(1));
  return 0;
}
