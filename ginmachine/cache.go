package ginmachine

import (
	"crypto/sha256"
	"strings"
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
//
// Only the signature makes a JWT usable, so only that is hashed. The rest is
// kept and compared, which costs far less than hashing it.
type jwtCache struct {
	entries *otter.Cache[digest, jwtEntry]
}

type jwtEntry struct {
	signed   string
	verified *verifiedJWT
}

func newJWTCache(maxBytes int) *jwtCache {
	if maxBytes < 0 {
		return nil
	}
	return &jwtCache{otter.Must(&otter.Options[digest, jwtEntry]{
		MaximumWeight: uint64(maxBytes),
		Weigher: func(_ digest, e jwtEntry) uint32 {
			return uint32(entryOverhead + len(e.signed) + e.verified.machine.size())
		},
		Executor: inline,
	})}
}

func (c *jwtCache) get(token string) *verifiedJWT {
	if c == nil {
		return nil
	}
	signed, signature := cutSignature(token)
	if e, _ := c.entries.GetIfPresent(digestOf(signature)); e.signed == signed {
		return e.verified
	}
	return nil
}

func (c *jwtCache) put(token string, t *verifiedJWT) {
	if c != nil {
		signed, signature := cutSignature(token)
		// A copy, since a substring would keep the whole token in memory.
		c.entries.Set(digestOf(signature), jwtEntry{signed: strings.Clone(signed), verified: t})
	}
}

// cutSignature cuts a token after its second dot.
func cutSignature(token string) (signed, signature string) {
	_, rest, _ := strings.Cut(token, ".")
	_, signature, _ = strings.Cut(rest, ".")
	return token[:len(token)-len(signature)], signature
}
