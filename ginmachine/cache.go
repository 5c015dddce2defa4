package ginmachine

import (
	"crypto/sha256"
	"strings"
	"sync"
	"unsafe"
)

// digest stands for a token wherever one is remembered, so that no cache holds
// anything that could be sent as a token.
type digest [sha256.Size]byte

// entryOverhead is what a cache spends on an entry beside its contents.
const entryOverhead = 256

func digestOf(s string) digest {
	// Sum256 only reads, and []byte(s) would allocate on every request.
	return sha256.Sum256(unsafe.Slice(unsafe.StringData(s), len(s)))
}

// jwtCache remembers verified JWTs, within a number of bytes. A nil one
// remembers nothing.
//
// It has two generations. When the newer has filled half the bytes, the older is
// dropped whole, so neither a hit nor a write does any bookkeeping. Only genuine
// tokens get in, and one that is dropped costs just one more verification.
type jwtCache struct {
	mu           sync.RWMutex
	newer, older map[digest]jwtEntry
	used, half   int // bytes, of the newer
}

// cacheKey names a token. Only the signature makes a JWT usable, so only that
// is hashed. The rest is kept and compared, which costs far less.
type cacheKey struct {
	signed    string
	signature digest
}

type jwtEntry struct {
	signed   string
	verified *verifiedJWT
}

func newJWTCache(maxBytes int) *jwtCache {
	if maxBytes < 0 {
		return nil
	}
	return &jwtCache{newer: map[digest]jwtEntry{}, half: maxBytes / 2}
}

// cacheKeyOf cuts a token after its second dot.
func cacheKeyOf(token string) cacheKey {
	_, rest, _ := strings.Cut(token, ".")
	_, signature, _ := strings.Cut(rest, ".")
	return cacheKey{signed: token[:len(token)-len(signature)], signature: digestOf(signature)}
}

func (c *jwtCache) get(key *cacheKey) *verifiedJWT {
	if c == nil {
		return nil
	}
	c.mu.RLock()
	defer c.mu.RUnlock()
	e, ok := c.newer[key.signature]
	if !ok {
		e = c.older[key.signature]
	}
	if e.signed != key.signed {
		return nil
	}
	return e.verified
}

func (c *jwtCache) put(key *cacheKey, t *verifiedJWT) {
	size := entryOverhead + len(key.signed) + t.machine.size()
	if c == nil || size > c.half {
		return
	}
	// A copy, since a substring would keep the whole token in memory.
	e := jwtEntry{signed: strings.Clone(key.signed), verified: t}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.used += size; c.used > c.half {
		c.older, c.newer, c.used = c.newer, make(map[digest]jwtEntry, len(c.newer)), size
	}
	c.newer[key.signature] = e
}
