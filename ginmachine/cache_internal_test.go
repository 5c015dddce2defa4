package ginmachine

import (
	"fmt"
	"testing"
)

func TestTheCacheKeepsTheLatestTokensWithinItsBytes(t *testing.T) {
	const fit = 40
	key := func(i int) *cacheKey { return new(cacheKeyOf(fmt.Sprintf("h.p.%d", i))) }
	c := newJWTCache(fit * (entryOverhead + len("h.p.") + new(Machine).size()))
	for i := range 500 {
		c.put(key(i), &verifiedJWT{})
		if held := len(c.newer) + len(c.older); held > fit || c.get(key(max(i-fit/2, 0))) == nil {
			t.Fatalf("step %d: it holds %d, or has lost a recent one", i, held)
		}
	}
}
