// The functors of tests/functors.rs. BITS is the word size. The two tables are declared here, with their virtual
// functions in the order that Soufflé's headers give them, so that building this needs only a C++ compiler.
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <type_traits>

using Word = std::conditional_t<BITS == 64, int64_t, int32_t>;
using Unsigned = std::make_unsigned_t<Word>;
using Float = std::conditional_t<BITS == 64, double, float>;

struct Cursor {
    virtual ~Cursor() {}
    virtual const std::pair<const std::string, const size_t>& get() const = 0;
    virtual bool equals(const Cursor&) = 0;
    virtual Cursor& advance() = 0;
    virtual std::unique_ptr<Cursor> copy() const = 0;
};

struct Symbols {
    virtual ~Symbols() {}
    virtual std::unique_ptr<Cursor> begin() const = 0;
    virtual std::unique_ptr<Cursor> end() const = 0;
    virtual bool contains(const std::string&) const = 0;
    virtual Word encode(const std::string&) = 0;
    virtual const std::string& decode(Word) const = 0;
    virtual Word encode_unlocked(const std::string&) = 0;
    virtual const std::string& decode_unlocked(Word) const = 0;
    virtual std::pair<Word, bool> insert(const std::string&) = 0;
};

struct Records {
    virtual ~Records() {}
    virtual void set_lanes(size_t) = 0;
    virtual Word pack(const Word*, size_t) = 0;
    virtual Word pack(const std::initializer_list<Word>&) = 0;
    virtual const Word* unpack(Word, size_t) const = 0;
    virtual void each(const std::function<void(const Word*, size_t, Word)>&) const = 0;
};

// Shows a test whether the library was loaded.
[[maybe_unused]] static const int announced = std::fclose(std::fopen("loaded", "w"));

extern "C" {
Word answer() { return 42; }
Word negated(Word x) { return -x; }
Unsigned complement(Unsigned x) { return ~x; }
Float scaled(Float x, Word times) { return x * times; }
Word same_address(const char* a, const char* b) { return a == b; }
const char* nothing(Word) { return nullptr; }
Word parsed(const char* text) { return std::stoi(text); }

Word halved(Word x) {
    if (x % 2) throw x;
    return x / 2;
}

// More arguments of each class than there are registers for.
const char* spread(Word a, Float b, Word c, Float d, Word e, Float f, Word g, Float h, Word i, Float j, Word k, Float l,
                   Unsigned m, Float n, Float o, Float p, const char* q, Float r) {
    thread_local std::string text;
    text = q;
    for (double x : std::initializer_list<double>{1. * a, b, 1. * c, d, 1. * e, f, 1. * g, h, 1. * i, j, 1. * k, l, 1. * m, n, o, p, r})
        text += " " + std::to_string(int(x));
    return text.c_str();
}

Word joined(Symbols* symbols, Records*, Word a, Word b) {
    return symbols->encode(symbols->decode(a) + "+" + symbols->decode_unlocked(b));
}

// List = [head: symbol, tail: List]
Word reversed(Symbols*, Records* records, Word list) {
    Word result = 0;
    for (; list; list = records->unpack(list, 2)[1]) result = records->pack({records->unpack(list, 2)[0], result});
    return result;
}

// Shape = Square {side: float} | Dot {} | Box {width: number, colour: Colour}; Colour = Red {} | Blue {}
Word next_shape(Symbols*, Records* records, Word shape) {
    enum { Box, Dot, Square };
    enum { Blue, Red };
    const Word* parts = records->unpack(shape, 2);
    Float side;
    Word result[2] = {Dot, records->pack(nullptr, 0)};
    if (parts[0] == Square) {
        std::memcpy(&side, &parts[1], sizeof side);
        return records->pack({Box, records->pack({Word(side), Red})});
    } else if (parts[0] == Box && records->unpack(parts[1], 2)[1] == Red) {
        side = records->unpack(parts[1], 2)[0] + 0.5;
        result[0] = Square;
        std::memcpy(&result[1], &side, sizeof side);
    }
    return records->pack(result, 2);
}

// A digit for each of the rarer methods, 1 if it works.
Word surveyed(Symbols* symbols, Records* records) {
    bool was_absent = !symbols->contains("fresh");
    auto first = symbols->insert("fresh"), second = symbols->insert("fresh");
    bool inserts = first.second && !second.second && first.first == symbols->encode_unlocked("fresh");
    bool lists = false, enumerates = false;
    for (auto at = symbols->begin(); !at->equals(*symbols->end()); at->advance())
        lists |= at->copy()->get().first == "fresh" && Word(at->get().second) == first.first;
    records->set_lanes(4);
    Word record = records->pack({7, -8, 9});
    records->each([&](const Word* fields, size_t arity, Word key) { enumerates |= key == record && arity == 3 && fields[1] == -8; });
    return 1000 * (was_absent && symbols->contains("fresh")) + 100 * inserts + 10 * lists + enumerates;
}

Word unchanged(Symbols*, Records*, Word x) { return x; }
Word length_of(Symbols* symbols, Records*, Word x) { return symbols->decode(x).size(); }
Word head(Symbols*, Records* records, Word list) { return records->unpack(list, 2)[0]; }

// A list whose tail is the number that the list itself is about to get.
Word endless(Symbols* symbols, Records* records) {
    Word head = symbols->encode("x");
    return records->pack({head, records->pack({head, 0}) + 1});
}
}
