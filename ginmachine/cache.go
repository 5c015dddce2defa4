package ginmachine

import (
	"crypto/sha256"
	"unsafe"

	"github.com/maypok86/otter/v2"
)

// digest stands for a token wherever one is remembered, so that no cache holds
// anything that could be sent as a token.
type digest [sha256.Size]byte

// entryOverhead is what a cache spends on an entry beside its contents: the
// node, the digest, a table slot and the frequency sketch.
const entryOverhead = 256

func digestOf(s string) digest {
	// Sum256 only reads, and []byte(s) would allocate on every request.
	return sha256.Sum256(unsafe.Slice(unsafe.StringData(s), len(s)))
}

// inline runs a cache's upkeep on the calling goroutine, so Close has none to wait for.
func inline(upkeep func()) { upkeep() }

// jwtCache remembers verified JWTs, within a number of bytes. A nil one
// remembers nothing.
type jwtCache struct {
	entries *otter.Cache[digest, *verifiedJWT]
}

func newJWTCache(maxBytes int) *jwtCache {
	if maxBytes < 0 {
		return nil
	}
	return &jwtCache{otter.Must(&otter.Options[digest, *verifiedJWT]{
		MaximumWeight: uint64(maxBytes),
		Weigher:       func(_ digest, t *verifiedJWT) uint32 { return uint32(entryOverhead + t.machine.size()) },
		Executor:      inline,
	})}
}

func (c *jwtCache) get(token string) *verifiedJWT {
	if c == nil {
		return nil
	}
	t, _ := c.entries.GetIfPresent(digestOf(token))
	return t
}

func (c *jwtCache) put(token string, t *verifiedJWT) {
	if c != nil {
		c.entries.Set(digestOf(token), t)
	}
}
