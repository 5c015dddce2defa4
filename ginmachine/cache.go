package ginmachine

import (
	"crypto/sha256"
	"strings"
	"sync"
)

// digest stands for a token wherever one is remembered, so that no cache holds
// anything that could be sent as a token.
type digest [sha256.Size]byte

// entryOverhead is what a cache spends on an entry beside its contents.
const entryOverhead = 256

func digestOf(s string) digest {
	buffer := make([]byte, 0, 512) // on the stack, and enough for most
	return sha256.Sum256(append(buffer, s...))
}

// jwtCache remembers verified JWTs, within a number of bytes. A nil one
// remembers nothing.
//
// Only the signature makes a JWT usable, so only that is hashed. The header and
// payload are the key as they are, which costs far less.
//
// A full cache is emptied, so a hit takes no lock and does no bookkeeping. Only
// genuine tokens get in, and one that is dropped costs one more verification.
type jwtCache struct {
	entries     sync.Map // of *jwtEntry
	writing     sync.Mutex
	used, limit int // bytes
}

type jwtEntry struct {
	signature digest
	verified  *verifiedJWT
}

func newJWTCache(maxBytes int) *jwtCache {
	if maxBytes < 0 {
		return nil
	}
	return &jwtCache{limit: maxBytes}
}

func (c *jwtCache) get(token string) *verifiedJWT {
	if c == nil {
		return nil
	}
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
	if c == nil || size > c.limit {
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
