#include "identity.h"

enum { ICMP = 1, ICMPV6 = 58, TCP_SYN = 0x02 };

/* Everything here is free of branches and tables, so that it can become vector code. */
INLINED uint64_t all_if(bool condition) {
    return -(uint64_t)condition;
}

/* How many bytes behind the IP headers count. Routers clamp the segment size in a SYN's options. */
INLINED int64_t bytes_kept(uint64_t protocol, uint64_t second_word, int64_t valid) {
    int64_t of_tcp = second_word >> 40 & TCP_SYN ? TCP_SIZE : (int64_t)(second_word >> 34 & 0x3C);
    int64_t wanted = protocol == PROTOCOL_UDP ? 40 : 32;
    bool has_tcp_header = (protocol == PROTOCOL_TCP) & (valid >= 14);
    wanted = has_tcp_header ? (of_tcp < 44 ? of_tcp : 44) : wanted;
    return wanted < valid ? wanted : valid;
}

/* Checksums go, because offloads leave them unfinished; so does what differs between segments. */
INLINED uint64_t bits_left_out(uint64_t protocol, int word) {
    const uint64_t CWR_ECE_PSH_FIN = (uint64_t)0xC9 << 40, LOW = 0xFFFFFFFF;
    uint64_t is_tcp = all_if(protocol == PROTOCOL_TCP);
    if (word == 0)
        return (all_if((protocol == PROTOCOL_UDP) | (protocol == PROTOCOL_UDP_LITE) |
                       (protocol == PROTOCOL_DCCP)) &
                ~LOW) |
               (all_if((protocol == ICMP) | (protocol == ICMPV6)) & 0xFFFF0000);
    if (word == 1)
        return (is_tcp & CWR_ECE_PSH_FIN) | (all_if(protocol == PROTOCOL_SCTP) & LOW);
    return word == 2 ? is_tcp & LOW : 0;
}

static const uint64_t EACH_BYTE = 0x0101010101010101;

/* Ones in the bytes of a word that are among the first `kept`, which each byte of that repeats.
 * The sum reaches a byte's top bit just if `kept` is more than the byte's position. */
INLINED uint64_t kept_mask(uint64_t kept, int word) {
    uint64_t positions = 0x0706050403020100 + EACH_BYTE * 8 * (uint64_t)word;
    uint64_t tops = (kept + (EACH_BYTE * 0x7F - positions)) & EACH_BYTE * 0x80;
    return (tops << 1) - (tops >> 7);
}

/* One term of pair-multiply-shift. */
INLINED uint64_t term(const uint64_t key[2], uint64_t word) {
    return (key[0] + (word >> 32)) * (key[1] + (word & 0xFFFFFFFF));
}

typedef struct {
    _Alignas(64) uint64_t halves[2][PENDING_SIZE];
} Sums;

INLINED void add_word(Sums *restrict sums, size_t row, const IdentityKey *restrict keys, int index,
                      uint64_t word) {
    sums->halves[0][row] += term(keys[0].words[index], word);
    sums->halves[1][row] += term(keys[1].words[index], word);
}

/* A word at a time, for all packets, so that each loop's keys stay in registers. */
DISPATCHED uint32_t identify_pending(const IdentityKey *restrict keys, Pending *restrict pending,
                                     int version, uint64_t *restrict ids) {
    size_t size = pending->size;
    _Alignas(64) uint64_t kept[PENDING_SIZE];
    int64_t most_kept = 0;
    uint64_t largest = 0;
    for (size_t row = 0; row < size; row++) {
        uint64_t kind = pending->kind[row], length = kind & 0xFFFFFFFF;
        /* A later fragment has only payload. */
        uint64_t protocol = kind >> 48 & 0xFF & all_if(!(kind >> 32 & 0xFFFF));
        int64_t count = bytes_kept(protocol, pending->transport[1][row], (int64_t)(kind >> 56));
        kept[row] = EACH_BYTE * (uint64_t)count;
        most_kept = count > most_kept ? count : most_kept;
        largest = length > largest ? length : largest;
#pragma GCC unroll 3
        for (int i = 0; i < 3; i++)
            pending->transport[i][row] &= ~bits_left_out(protocol, i);
    }
    /* Words that are zero in every packet add the same to each. */
    int address_words = version == 4 ? 1 : 4, transport_words = (int)(most_kept + 7) / 8;
    uint64_t common[2] = {keys[0].offset, keys[1].offset};
    for (int half = 0; half < 2; half++) {
        for (int i = address_words; i < KIND_WORD; i++)
            common[half] += term(keys[half].words[i], 0);
        for (int i = transport_words; i < TRANSPORT_WORDS; i++)
            common[half] += term(keys[half].words[KIND_WORD + 1 + i], 0);
    }
    Sums sums;
    for (size_t row = 0; row < size; row++) {
        sums.halves[0][row] = common[0], sums.halves[1][row] = common[1];
        add_word(&sums, row, keys, KIND_WORD,
                 pending->kind[row] << 8 >> 8 | (uint64_t)version << 56);
    }
    for (int i = 0; i < address_words; i++)
        for (size_t row = 0; row < size; row++)
            add_word(&sums, row, keys, i, pending->addresses[i][row]);
    for (int i = 0; i < transport_words; i++)
        for (size_t row = 0; row < size; row++)
            add_word(&sums, row, keys, KIND_WORD + 1 + i,
                     pending->transport[i][row] & kept_mask(kept[row], i));
    for (size_t row = 0; row < size; row++)
        ids[row] = sums.halves[0][row] >> 32 << 32 | sums.halves[1][row] >> 32;
    return (uint32_t)largest;
}

/* An error quotes the packet that caused it, and NAT rewrites that quotation too. */
static inline bool is_icmp_error(uint64_t protocol, uint8_t type) {
    enum { UNREACHABLE = 3, QUENCH, REDIRECT, TIME_EXCEEDED = 11, PARAMETER_PROBLEM };
    enum { FIRST_ICMPV6_QUERY = 128 };
    if (protocol == ICMPV6)
        return type < FIRST_ICMPV6_QUERY;
    return (type >= UNREACHABLE && type <= REDIRECT) || type == TIME_EXCEEDED ||
           type == PARAMETER_PROBLEM;
}

void leave_out_translated(Pending *pending, int version) {
    const uint64_t PORTS = 0xFFFFFFFF, ICMP_ID = 0xFFFFull << 32;
    const uint64_t QUOTED_LENGTH_AND_ID = 0xFFFFFFFFull << 16;
    for (int i = 0; i < (version == 4 ? 1 : 4); i++)
        memset(pending->addresses[i], 0, sizeof pending->addresses[i]);
    for (size_t row = 0; row < pending->size; row++) {
        uint64_t protocol = pending->kind[row] >> 48 & 0xFF;
        bool is_later_fragment = pending->kind[row] >> 32 & 0xFFFF;
        bool is_icmp = protocol == ICMP || protocol == ICMPV6;
        if (is_later_fragment)
            continue;
        if (has_ports((uint8_t)protocol)) {
            pending->transport[0][row] &= ~PORTS;
        } else if (is_icmp && !is_icmp_error(protocol, (uint8_t)pending->transport[0][row])) {
            pending->transport[0][row] &= ~ICMP_ID;
        } else if (is_icmp) {
            pending->transport[1][row] &= QUOTED_LENGTH_AND_ID;
            for (int i = 2; i < TRANSPORT_WORDS; i++)
                pending->transport[i][row] = 0;
        }
    }
}
