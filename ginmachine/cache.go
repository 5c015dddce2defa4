package ginmachine

import (
	"crypto/sha256"
	"strings"
	"sync"
)

// digest is the SHA-256 of a token or a signature. Caches hold digests, so that nothing in
// them could be sent as a token.
type digest [sha256.Size]byte

// entryOverhead is the bytes that a cache uses for an entry, apart from its contents.
const entryOverhead = 256

func digestOf(s string) digest {
	buffer := make([]byte, 0, 512) // on the stack, and enough for most
	return sha256.Sum256(append(buffer, s...))
}

// jwtCache holds verified JWTs, up to a number of bytes. With a negative limit it holds nothing.
//
// The key is the token's header and payload, and the entry has a digest of its signature. A
// JWT is useless without its signature, and hashing only that part is much faster than
// hashing the whole token.
//
// A full cache is emptied, in place of evicting one entry at a time. So a hit takes no lock
// and records nothing. Only verified tokens get in, so strangers cannot fill it, and a
// dropped token costs only one more verification.
type jwtCache struct {
	entries     sync.Map // of *jwtEntry
	writing     sync.Mutex
	used, limit int // bytes
}

type jwtEntry struct {
	signature digest
	verified  *verifiedJWT
}

func newJWTCache(maxBytes int) *jwtCache { return &jwtCache{limit: maxBytes} }

func (c *jwtCache) get(token string) *verifiedJWT {
	signed, signature := cutSignature(token)
	found, _ := c.entries.Load(signed)
	if e, ok := found.(*jwtEntry); ok && e.signature == digestOf(signature) {
		return e.verified
	}
	return nil
}

func (c *jwtCache) put(token string, t *verifiedJWT) {
	signed, signature := cutSignature(token)
	size := entryOverhead + len(signed) + t.caller.size()
	if size > c.limit {
		return
	}
	e := &jwtEntry{signature: digestOf(signature), verified: t}
	c.writing.Lock()
	defer c.writing.Unlock()
	c.used += size
	if c.used > c.limit {
		c.entries.Clear()
		c.used = size
	}
	c.entries.Store(strings.Clone(signed), e) // a substring would keep the whole token in memory
}

// cutSignature cuts a token at its last dot.
func cutSignature(token string) (signed, signature string) {
	dot := strings.LastIndexByte(token, '.')
	if dot < 0 {
		return "", token
	}
	return token[:dot], token[dot+1:]
}
