/* On a host's uplink: tell which instance sent a packet, count it, and insert its path. */
#include "segments.h"

#include <linux/ipv6.h>

#define BY_INTERFACE (1ULL << 63)
#define DEEPEST_CGROUP 12
#define MOST_EXTENSIONS 4
#define INNER_IP_AT (SEGMENTS_AT + ETH_HLEN)
#define IPV6_FRAGMENT 44

enum { INSERTED, NO_INSTANCE, NO_SITE, NO_PATH, TOO_BIG, UNEDITABLE, FORGED, UNCOUNTED };

struct pair {
    __u64 instance, site;
};

struct path {
    struct segments header;
    __be32 labels[MOST_HOPS];
};

struct prefix {
    __u32 length;
    __be32 address;
};

/* For the fragments of one packet, `ports` holds their id. */
struct flow {
    struct pair pair;
    __be32 source[4], target[4], ports;
    __u8 version, protocol, padding[2];
};

struct volume {
    __u64 bytes, packets;
};

MAP(instances, HASH, __u64, __u64, 16384);
MAP(sites, LPM_TRIE, struct prefix, __u64, 262144);
MAP(paths, HASH, struct pair, struct path, MOST_PATHS);
MAP(totals, HASH, struct pair, struct volume, 262144);
MAP(flows, HASH, struct flow, struct volume, MOST_FLOWS);
MAP(fragments, LRU_HASH, struct flow, struct flow, 4096);

static __always_inline __u64 *instance_of(struct __sk_buff *skb)
{
    __u64 key = BY_INTERFACE | skb->tc_index, *found = NULL;
    if (skb->tc_index && (found = bpf_map_lookup_elem(&instances, &key)))
        return found;
    for (int level = 0; level <= DEEPEST_CGROUP; level++) {
        __u64 *deeper;
        if (!(key = bpf_skb_ancestor_cgroup_id(skb, level)))
            break;
        if ((deeper = bpf_map_lookup_elem(&instances, &key)))
            found = deeper;
    }
    return found;
}

struct payload {
    __u32 at, is_fragment, is_later;
};

static __always_inline void read_ipv4(struct __sk_buff *skb, struct flow *flow, struct payload *payload)
{
    struct iphdr ip;
    if (bpf_skb_load_bytes(skb, payload->at, &ip, sizeof ip))
        return;
    flow->version = 4, flow->protocol = ip.protocol, flow->ports = ip.id;
    flow->source[0] = ip.saddr, flow->target[0] = ip.daddr;
    payload->at += 4 * ip.ihl;
    payload->is_fragment = ip.frag_off & bpf_htons(MORE_FRAGMENTS | FRAGMENT_OFFSET);
    payload->is_later = ip.frag_off & bpf_htons(FRAGMENT_OFFSET);
}

static __always_inline void read_ipv6(struct __sk_buff *skb, struct flow *flow, struct payload *payload)
{
    struct ipv6hdr ip;
    if (bpf_skb_load_bytes(skb, payload->at, &ip, sizeof ip))
        return;
    flow->version = 6, flow->protocol = ip.nexthdr;
    __builtin_memcpy(flow->source, &ip.saddr, 16);
    __builtin_memcpy(flow->target, &ip.daddr, 16);
    payload->at += sizeof ip;
    for (int step = 0; step < MOST_EXTENSIONS && !payload->is_fragment; step++) {
        struct { __u8 next, length; __be16 offset; __be32 id; } extension;
        __u8 kind = flow->protocol;
        if ((kind != IPPROTO_HOPOPTS && kind != IPPROTO_ROUTING && kind != IPPROTO_DSTOPTS &&
             kind != IPV6_FRAGMENT) ||
            bpf_skb_load_bytes(skb, payload->at, &extension, sizeof extension))
            return;
        flow->protocol = extension.next;
        payload->at += kind == IPV6_FRAGMENT ? 8 : 8 + 8 * extension.length;
        if (kind == IPV6_FRAGMENT) {
            flow->ports = extension.id;
            payload->is_fragment = 1, payload->is_later = extension.offset & bpf_htons(0xfff8);
        }
    }
}

/* Fills in the flow, and returns the length of all headers, which offloading repeats in each segment. */
static __always_inline __u32 read_inner(struct __sk_buff *skb, struct flow *flow)
{
    struct payload payload = {.at = INNER_IP_AT};
    __be16 kind = 0;
    __be32 ports = 0;
    __u8 words = 0;
    bpf_skb_load_bytes(skb, INNER_IP_AT - sizeof kind, &kind, sizeof kind);
    if (kind == bpf_htons(ETH_P_IP))
        read_ipv4(skb, flow, &payload);
    else if (kind == bpf_htons(ETH_P_IPV6))
        read_ipv6(skb, flow, &payload);
    if (payload.is_later) {
        struct flow *first = bpf_map_lookup_elem(&fragments, flow);
        flow->ports = first ? first->ports : 0;
        return payload.at;
    }
    if (flow->protocol == IPPROTO_TCP || flow->protocol == IPPROTO_UDP || flow->protocol == IPPROTO_SCTP)
        bpf_skb_load_bytes(skb, payload.at, &ports, sizeof ports);
    struct flow packet = *flow;
    flow->ports = ports;
    if (payload.is_fragment)
        bpf_map_update_elem(&fragments, &packet, flow, BPF_ANY);
    if (flow->protocol != IPPROTO_TCP)
        return payload.at + sizeof(struct udphdr);
    bpf_skb_load_bytes(skb, payload.at + 12, &words, 1);
    return payload.at + 4 * (words >> 4);
}

static __always_inline int added(void *map, const void *key, __u64 bytes, __u64 packets)
{
    struct volume *sum = bpf_map_lookup_elem(map, key);
    if (!sum) {
        struct volume nothing = {};
        bpf_map_update_elem(map, key, &nothing, BPF_NOEXIST);
        if (!(sum = bpf_map_lookup_elem(map, key)))
            return 0;
    }
    __sync_fetch_and_add(&sum->bytes, bytes);
    __sync_fetch_and_add(&sum->packets, packets);
    return 1;
}

SEC("tc")
int wanplan_host(struct __sk_buff *skb)
{
    struct outer outer;
    struct settings *own = read_outer(skb, &outer);
    if (!own)
        return TC_ACT_UNSPEC;
    if (outer.tunnel.flags & SEGMENTS_FOLLOW)
        return counted(FORGED, TC_ACT_SHOT);
    struct prefix far = {32, outer.ip.daddr};
    __u64 *instance = instance_of(skb), *site = bpf_map_lookup_elem(&sites, &far);
    if (!instance)
        return counted(NO_INSTANCE, TC_ACT_UNSPEC);
    if (!site || !*site)
        return counted(NO_SITE, TC_ACT_UNSPEC);

    struct flow flow = {.pair = {*instance, *site}};
    __u32 headers = read_inner(skb, &flow), length = skb->len, segment = skb->gso_size;
    __u64 packets = segment && length > headers ? (length - headers + segment - 1) / segment : 1;
    __u32 longest = (packets > 1 ? headers + segment : length) - ETH_HLEN;
    struct path *path = bpf_map_lookup_elem(&paths, &flow.pair);
    __u64 size = path ? sizeof path->header + 4 * (path->header.hops & MOST_HOPS) : 0;
    __u32 outcome = INSERTED;
    if (!path)
        outcome = NO_PATH;
    else if (!is_editable(&outer))
        outcome = UNEDITABLE;
    else if (longest + size > own->mtu || length + size > ETH_HLEN + 0xffff)
        outcome = TOO_BIG;
    else if (resize(skb, &outer, size) ||
             bpf_skb_store_bytes(skb, SEGMENTS_AT, path, size, BPF_F_RECOMPUTE_CSUM))
        outcome = UNEDITABLE;
    if (outcome != INSERTED && skb->len != length)
        return counted(outcome, TC_ACT_SHOT);

    __u64 bytes = skb->len + (packets - 1) * (headers + skb->len - length);
    if (!(added(&totals, &flow.pair, bytes, packets) & added(&flows, &flow, bytes, packets)))
        counted(UNCOUNTED, 0);
    return counted(outcome, TC_ACT_UNSPEC);
}

/* On an instance's interface. Encapsulation forgets where a packet came in, but keeps tc_index. */
SEC("tc")
int wanplan_tag(struct __sk_buff *skb)
{
    skb->tc_index = skb->ifindex % 0xffff + 1;
    return TC_ACT_UNSPEC;
}
