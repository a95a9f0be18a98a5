// A formatting call does once what it would do without the check.
#include <printf.h>
#include <signal.h>
#include <wchar.h>

#include "case.h"

extern int sprintf_chk(void *, int, size_t, const char *, ...) __asm__("__sprintf_chk");
extern int snprintf_chk(void *, size_t, int, size_t, const char *, ...) __asm__("__snprintf_chk");
extern int swprintf_chk(void *, size_t, int, size_t, const wchar_t *, ...) __asm__("__swprintf_chk");

static int conversions;

static int convert(FILE *out, const struct printf_info *info, const void *const *arguments) {
  (void)out, (void)info, (void)arguments;
  return conversions++, 0;
}

static int take_none(const struct printf_info *info, size_t count, int *types, int *sizes) {
  (void)info, (void)count, (void)types, (void)sizes;
  return 0;
}

CASE(each_conversion_is_made_once) {
  CHECK(!register_printf_specifier('W', convert, take_none));
  char *formats[] = {"%W%3000s", "x%W%3000s", "%3000s%W", "%.0s%W"}, *text = allocate(4000);
  for (size_t index = 0; index < COUNT(formats); index++) {
    for (int first = 0; first < 2; first++) {
      conversions = 0;
      text[0] = (char)first, sprintf(text, opaque(formats[index]), "");
      text[0] = (char)first, sprintf_chk(text, 1, 4000, formats[index], "");
      text[0] = (char)first, snprintf(text, opaque_size(9000), opaque(formats[index]), "");
      CHECK(conversions == 3);
    }
  }
}

CASE(a_text_may_begin_with_its_own_target) {
  char *text = strcpy(allocate(4000), "abc");
  sprintf(text, opaque("%s%s%1000s"), "", opaque(text), "");
  CHECK(strlen(text) == 1003 && !strncmp(text, "abc ", 4));
  sprintf(text, opaque("%.*s%.*s%.*s!"), 0, "x", 0, "y", 2, opaque(text));
  CHECK(same(text, "ab!"));
  sprintf(text, opaque("%2$s%1$d"), 7, opaque(text));
  CHECK(same(text, "ab!7"));
}

static char *target;

static void exit_if_unwritten(int signal) {
  (void)signal;
  _exit(!holds_only(target, 64, 0));
}

// narrow|wide
CASE(a_fortified_call_aborts_before_it_writes) {
  target = opaque(calloc(64, 1));
  CHECK(signal(SIGABRT, exit_if_unwritten) != SIG_ERR && !close(2));
  if (same(next_word(), "narrow")) snprintf_chk(target, 1000, 1, 8, "%20d", 1);
  else swprintf_chk(target, 1000, 1, 2, L"%10d", 1);
  CHECK(!"an abort");
}
