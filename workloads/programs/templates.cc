// Input for a compiler: instantiates a good part of the standard library.
#include <algorithm>
#include <map>
#include <sstream>
#include <string>
#include <unordered_map>
#include <vector>

template <typename Key, typename Value> std::string tabulate(const std::vector<Key> &keys) {
    std::unordered_map<Key, std::vector<Value>> groups;
    for (const Key &key : keys) groups[key].push_back(Value{});
    std::map<Key, std::size_t> sizes;
    for (auto &[key, values] : groups) {
        std::stable_sort(values.begin(), values.end());
        sizes[key] = values.size();
    }
    std::ostringstream out;
    for (const auto &[key, size] : sizes) out << key << ' ' << size << '\n';
    return out.str();
}

template std::string tabulate<int, std::string>(const std::vector<int> &);
template std::string tabulate<std::string, double>(const std::vector<std::string> &);
