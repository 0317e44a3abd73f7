/* IPv4, IPv6 and the ports behind them. */
#include "layers.h"

enum {
    HOP_BY_HOP = 0,
    ROUTING = 43,
    FRAGMENT = 44,
    AUTHENTICATION = 51,
    DESTINATION_OPTIONS = 60,
};

static inline Fault parse_ports(Cursor cursor, Packet *packet) {
    packet->transport = cursor;
    /* A later fragment has only payload. */
    if (packet->fragment_offset || !has_ports(packet->protocol))
        return FAULT_NONE;
    const uint8_t *ports = peek(&cursor, 4);
    if (!ports)
        return FAULT_TRUNCATED_PORTS;
    packet->ports = be32(ports);
    return FAULT_NONE;
}

INLINED Fault parse_ipv4(Cursor cursor, Packet *packet) {
    const uint8_t *header = peek(&cursor, 20);
    if (!header)
        return FAULT_TRUNCATED_HEADER;
    size_t header_size = (header[0] & 0x0F) * 4u, total = be16(header + 2);
    /* Segmentation offload leaves the length 0. */
    if (header[0] >> 4 != 4 || header_size < 20 || (total && total < header_size))
        return FAULT_BAD_IP_HEADER;
    packet->version = 4;
    packet->protocol = header[9];
    packet->source.low = be32(header + 12);
    packet->destination.low = be32(header + 16);
    packet->fragment_offset = be16(header + 6) & 0x1FFF;
    packet->is_fragment = be16(header + 6) & 0x3FFF;
    packet->ip_length = (uint32_t)total;
    if (total)
        limit(&cursor, total); /* or Ethernet padding could be read as ports */
    return take(&cursor, header_size) ? parse_ports(cursor, packet) : FAULT_TRUNCATED_PORTS;
}

static inline bool is_extension(uint8_t protocol) {
    return protocol == HOP_BY_HOP || protocol == ROUTING || protocol == FRAGMENT ||
           protocol == AUTHENTICATION || protocol == DESTINATION_OPTIONS;
}

static inline Fault parse_extensions(Cursor cursor, Packet *packet) {
    for (int headers = 0; is_extension(packet->protocol) && !packet->fragment_offset; headers++) {
        if (headers == MAX_HEADERS)
            return FAULT_TOO_MANY_HEADERS;
        const uint8_t *header = peek(&cursor, 8);
        if (!header)
            return FAULT_TRUNCATED_PORTS;
        uint8_t kind = packet->protocol;
        packet->protocol = header[0];
        if (kind == FRAGMENT) {
            packet->fragment_offset = be16(header + 2) >> 3;
            packet->is_fragment = packet->fragment_offset || header[3] & 1;
        }
        size_t size = kind == FRAGMENT ? 8 : 8 + header[1] * (kind == AUTHENTICATION ? 4u : 8u);
        if (!take(&cursor, size))
            return FAULT_TRUNCATED_PORTS;
    }
    return parse_ports(cursor, packet);
}

INLINED Fault parse_ipv6(Cursor cursor, Packet *packet) {
    const uint8_t *header = take(&cursor, 40);
    if (!header)
        return FAULT_TRUNCATED_HEADER;
    if (header[0] >> 4 != 6)
        return FAULT_BAD_IP_HEADER;
    packet->version = 6;
    packet->protocol = header[6];
    packet->source = (Address){be64(header + 8), be64(header + 16)};
    packet->destination = (Address){be64(header + 24), be64(header + 32)};
    if (be16(header + 4)) { /* 0 in jumbograms and offloaded frames */
        limit(&cursor, be16(header + 4));
        packet->ip_length = 40u + be16(header + 4);
    }
    return parse_extensions(cursor, packet);
}

static inline Fault fault_of(Layer end) {
    switch (end) {
    case TRUNCATED:
        return FAULT_TRUNCATED_HEADER;
    case TOO_MANY_HEADERS:
        return FAULT_TOO_MANY_HEADERS;
    case BAD_IP:
        return FAULT_BAD_IP_HEADER;
    default:
        return FAULT_NONE;
    }
}

INLINED void parse_from(Walk *walk, Layer layer, Packet *packet) {
    Layer end = ends_walk(layer) ? layer : find_ip(walk, layer);
    *packet = (Packet){.ip = walk->cursor.at, .headers = (uint8_t)walk->headers};
    if (end == IPV4)
        packet->fault = parse_ipv4(walk->cursor, packet);
    else if (end == IPV6)
        packet->fault = parse_ipv6(walk->cursor, packet);
    else
        packet->fault = fault_of(end);
    if (end == NOT_IP)
        packet->ethertype = walk->ethertype;
}

void parse_layers(Walk *walk, Layer layer, Packet *packet) {
    parse_from(walk, layer, packet);
}

/* Nearly every frame is of one of these link types, which are worth a way round the switches. */
INLINED Layer start_walk(Walk *walk, unsigned link_type) {
    if (link_type == LINK_ETHERNET)
        return type_or_length(walk, 14);
    if (link_type == LINK_RAW)
        return by_ip_version(walk, BAD_IP);
    if (link_type == LINK_SLL)
        return sll(walk);
    return link_type == LINK_SLL2 ? sll2(walk) : first_layer(link_type);
}

void parse_packet(Cursor bytes, const Frame *frame, Packet *packet) {
    Walk walk = {.cursor = bytes, .uncaptured = excess(frame->length, bytes.left)};
    parse_from(&walk, start_walk(&walk, frame->link_type), packet);
}
