// Leaves much allocated at exit, and loses nothing. With -DPLUGIN, the library that it loads.
#include <dlfcn.h>
#include <unistd.h>

#include <future>
#include <iostream>
#include <map>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#ifdef PLUGIN
extern "C" void remember() {
  static auto *names = new std::map<int, std::string>;
  thread_local std::vector<int> numbers(100);
  (*names)[numbers.size()] = std::string(100, 'x');
}
#else
int main() {
  void *plugin = dlopen("./plugin.so", RTLD_NOW);
  if (!plugin) return 2;
  auto remember = reinterpret_cast<void (*)()>(dlsym(plugin, "remember"));
  remember();
  for (int i = 0; i < 4; i++) std::thread(remember).join();

  std::promise<void> started;
  auto has_started = started.get_future();
  std::thread([started = std::move(started)]() mutable {
    std::vector<std::string> held(10, std::string(100, 'y'));
    started.set_value();
    for (;;) pause();
  }).detach();
  has_started.wait();

  try {
    throw std::runtime_error("caught");
  } catch (const std::exception &error) {
    std::cout << error.what() << std::endl;
  }
}
#endif
