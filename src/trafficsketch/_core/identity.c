/* docs/format.md specifies what goes into an id. */
#include "identity.h"

#include <string.h>

enum { ICMP = 1, ICMPV6 = 58, TCP_SYN = 0x02, TCP_SIZE = 20, UDP_SIZE = 8 };

/* From the start of the IP header. A snap length of 128 leaves this much behind any common link. */
enum { REACH = 96 };

enum { TRANSPORT_WORDS = 6, TRANSPORT_SIZE = 8 * TRANSPORT_WORDS };

bool identities_fit(const Identities *plan, size_t cell_count) {
    uint64_t size = plan->sample_size;
    return tug_fits(&plan->tug, cell_count) && plan->tug.depth <= 1 && size &&
           !(size & (size - 1)) && plan->sample_first_cell < cell_count &&
           size < cell_count - plan->sample_first_cell;
}

/* The first `size` bytes at `from` as words, filled up with zeros. */
static inline void load(uint64_t words[TRANSPORT_WORDS], Cursor buffer, const uint8_t *from,
                        size_t size) {
    /* Reading a fixed size and masking it is much faster than reading the right size. */
    static const uint8_t MASK[2 * TRANSPORT_SIZE] = {[0 ... TRANSPORT_SIZE - 1] = 0xFF};
    uint8_t near_the_end[TRANSPORT_SIZE];
    if (!peek_at(buffer, (size_t)(from - buffer.at), TRANSPORT_SIZE))
        from = memcpy(memset(near_the_end, 0, TRANSPORT_SIZE), from, size);
    for (size_t i = 0; i < TRANSPORT_WORDS; i++)
        words[i] = le64(from + 8 * i) & le64(MASK + TRANSPORT_SIZE - size + 8 * i);
}

static inline size_t smaller(size_t one, size_t other) {
    return one < other ? one : other;
}

/* Checksums go, because offloads leave them unfinished; so does what differs between segments. */
static inline void load_transport(uint64_t words[TRANSPORT_WORDS], Cursor buffer, Cursor transport,
                                  unsigned protocol) {
    size_t wanted = protocol == PROTOCOL_UDP ? 40 : 32;
    const uint8_t *tcp = protocol == PROTOCOL_TCP ? peek(&transport, 14) : NULL;
    if (tcp) /* routers clamp the segment size in the options of a SYN */
        wanted = tcp[13] & TCP_SYN ? TCP_SIZE : smaller((tcp[12] >> 4) * 4u, 44);
    load(words, buffer, transport.at, smaller(wanted, transport.left));
    if (protocol == PROTOCOL_TCP) {
        words[1] &= ~((uint64_t)0xC9 << 40); /* CWR, ECE, PSH, FIN */
        words[2] &= ~(uint64_t)0xFFFFFFFF;
    } else if (protocol == PROTOCOL_UDP || protocol == PROTOCOL_UDP_LITE ||
               protocol == PROTOCOL_DCCP) {
        words[0] &= 0xFFFFFFFF;
    } else if (protocol == ICMP || protocol == ICMPV6) {
        words[0] &= ~(uint64_t)0xFFFF0000;
    } else if (protocol == PROTOCOL_SCTP) {
        words[1] &= ~(uint64_t)0xFFFFFFFF;
    }
}

static inline uint128 product(const uint64_t *keys, uint64_t x, uint64_t y) {
    return (uint128)(x + keys[0]) * (y + keys[1]);
}

/* The NH hash of the packet's words, folded to 64 bits. */
static inline uint64_t id_of(const Identities *plan, const Packet *packet, uint64_t length,
                             const uint64_t words[TRANSPORT_WORDS]) {
    uint64_t kind = (uint64_t)packet->version << 24 | (uint64_t)packet->protocol << 16 |
                    packet->fragment_offset;
    uint128 sum = product(plan->words, packet->source.high, packet->source.low) +
                  product(plan->words + 2, packet->destination.high, packet->destination.low) +
                  product(plan->words + 4, kind, length);
    for (size_t i = 0; i < TRANSPORT_WORDS; i += 2)
        sum += product(plan->words + 6 + i, words[i], words[i + 1]);
    return fold(&plan->fold, (uint64_t)(sum >> 64), (uint64_t)sum);
}

static inline void queue(const Identities *plan, Pending *pending, uint64_t id, int64_t time,
                         Cell *cells) {
    pending->ids[pending->size] = id;
    pending->times[pending->size] = time;
    if (++pending->size == PENDING_SIZE)
        count_pending(plan, pending, cells);
}

static inline void note_size(const Identities *plan, uint64_t size, Cell *cells) {
    uint64_t *largest = &cells[plan->sample_first_cell + plan->sample_size].packets;
    if (size > *largest)
        *largest = size;
}

static uint64_t identify_segments(const Identities *plan, Cursor buffer, const Frame *frame,
                                  const Packet *packet, Cursor transport, uint64_t segments,
                                  Pending *pending, Cell *cells) {
    Cursor bytes = frame_bytes(buffer, frame);
    size_t offset = (size_t)(transport.at - bytes.at);
    bool is_tcp = packet->protocol == PROTOCOL_TCP;
    const uint8_t *header = peek(&transport, is_tcp ? TCP_SIZE : UDP_SIZE);
    /* In a tunnel, each segment gets inner headers that are not worth working out. */
    if (!header || packet->protocol != frame->segment_protocol ||
        (frame->segment_header && frame->segment_header != offset))
        return segments;
    size_t header_size = is_tcp ? (header[12] >> 4) * 4u : UDP_SIZE;
    uint64_t words[TRANSPORT_WORDS];
    load_transport(words, buffer, transport, packet->protocol);
    uint64_t ports = words[0] & 0xFFFFFFFF;
    for (uint64_t i = 0; i < segments; i++) {
        size_t start = i * frame->segment_size;
        size_t size = smaller(frame->length - offset - header_size - start, frame->segment_size);
        if (is_tcp) {
            words[0] = ports | (uint64_t)__builtin_bswap32(be32(header + 4) + (uint32_t)start)
                                   << 32;
        } else {
            /* A datagram's own payload, loaded with the 8 bytes before it in its header's place. */
            size_t wanted = smaller(transport.left, smaller(UDP_SIZE + size, 40));
            const uint8_t *datagram = peek_at(bytes, offset + start, wanted);
            if (!datagram)
                return segments - i;
            load(words, buffer, datagram, wanted);
            words[0] = ports;
        }
        note_size(plan, header_size + size, cells);
        queue(plan, pending, id_of(plan, packet, header_size + size, words), frame->time, cells);
    }
    return 0;
}

uint64_t identify_frame(const Identities *plan, Cursor buffer, const Frame *frame,
                        const Packet *packet, uint64_t segments, Pending *pending, Cell *cells) {
    Cursor transport = packet->transport.at ? packet->transport : (Cursor){packet->ip, 0};
    size_t ip_headers = (size_t)(transport.at - packet->ip);
    limit(&transport, ip_headers < REACH ? REACH - ip_headers : 0);
    if (segments > 1)
        return identify_segments(plan, buffer, frame, packet, transport, segments, pending, cells);

    size_t before_ip = (size_t)(packet->ip - buffer.at) - frame->offset;
    uint32_t length =
        (packet->ip_length ? packet->ip_length : frame->length - before_ip) - ip_headers;
    uint64_t words[TRANSPORT_WORDS];
    load_transport(words, buffer, transport, packet->fragment_offset ? 0 : packet->protocol);
    note_size(plan, length, cells);
    queue(plan, pending, id_of(plan, packet, length, words), frame->time, cells);
    return 0;
}

/* A slot keeps the packet with the highest hash, and when it first came. The time is stored as
 * -1 - time once the packet has come again, since its copies cannot be told apart. */
static inline void sample(Cell *slot, uint64_t rank, int64_t time) {
    if (rank < slot->packets)
        return;
    if (rank == slot->packets) {
        int64_t stored = (int64_t)slot->bytes, first = stored < 0 ? ~stored : stored;
        time = ~(first < time ? first : time);
    }
    *slot = (Cell){rank, (uint64_t)time};
}

void count_pending(const Identities *plan, Pending *pending, Cell *cells) {
    uint64_t *counters = (uint64_t *)(cells + plan->tug.first_cell), *hashes = pending->ids;
    uint32_t width = (uint32_t)plan->tug.width;
    for (size_t i = 0; i < pending->size; i++) {
        hashes[i] = tug_hash(&plan->tug.rows[0], hashes[i]);
        __builtin_prefetch(&counters[tug_column(hashes[i], width)], 1);
    }
    for (size_t i = 0; i < pending->size; i++) {
        counters[tug_column(hashes[i], width)] += tug_sign(hashes[i]);
        size_t slot = hashes[i] >> 1 & (plan->sample_size - 1);
        sample(&cells[plan->sample_first_cell + slot], hashes[i] + 1, pending->times[i]);
    }
    pending->size = 0;
}
