package peers

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// BenchmarkForgery sends the dearest forgeries that we know of, each just under 16 KiB.
func BenchmarkForgery(b *testing.B) {
	i := newInstance(b)
	parts := strings.Split(i.Token(i.machine), ".")
	// widen adds members to one part, which spoils the signature.
	widen := func(part, size int, member func(int) string) string {
		object := string(must(base64.RawURLEncoding.DecodeString(parts[part])))
		for n := 0; len(object) < size; n++ {
			object = "{" + member(n) + "," + object[1:]
		}
		forged := []string{parts[0], parts[1], parts[2]}
		forged[part] = base64.RawURLEncoding.EncodeToString([]byte(object))
		return strings.Join(forged, ".")
	}
	plain := func(n int) string { return fmt.Sprintf(`"%x":0`, n) }
	escaped := func(n int) string { return fmt.Sprintf(`"\n%x":0`, n) }
	nested := func(int) string { return `"a":` + strings.Repeat("[", 5_500) + strings.Repeat("]", 5_500) }
	forgeries := map[string]string{
		"wide-header": widen(0, 11_600, plain), "escaped-header": widen(0, 11_600, escaped),
		"wide-payload": widen(1, 11_600, plain), "escaped-payload": widen(1, 11_600, escaped),
		"wide-signature": parts[0] + "." + parts[1] + "." + strings.Repeat("A", 15_600),
		"nested-payload": widen(1, 11_000, nested),
		"long-opaque":    "mt_" + strings.Repeat("a", 16_300),
	}
	// The widest header that is parsed before the signature is checked, on a wide payload.
	for name, member := range map[string]string{"empty": `"":0`, "escaped": `"\n":0`, "not-utf8": "\"\xff\":0"} {
		header, _, _ := strings.Cut(widen(0, 1016, func(int) string { return member }), ".")
		if len(header) > base64.RawURLEncoding.EncodedLen(1024) {
			b.Fatalf("the header has %d bytes", len(header))
		}
		forgeries["both-"+name] = header + "." + strings.SplitN(widen(1, 10_900, escaped), ".", 2)[1]
	}
	for name, token := range forgeries {
		b.Run(name, func(b *testing.B) { sendForgery(b, i, ourFullGuard, token) })
		b.Run("optional-"+name, func(b *testing.B) { sendForgery(b, i, ourOptionalGuard, token) })
	}
}

func sendForgery(b *testing.B, i *instance, guard func(testing.TB, *machinetest.Issuer, string) gin.HandlerFunc, token string) {
	r := i.router(b, contender{guard: guard})
	// Each differs from the last, so that no cached refusal helps.
	requests, w := make([]*http.Request, 2000), &statusWriter{}
	for n := range requests {
		requests[n] = requestWith(fmt.Sprintf("%s%04d%s", token[:len(token)-8], n, token[len(token)-4:]))
	}
	for n := 0; b.Loop(); n++ {
		if r.ServeHTTP(w, requests[n%len(requests)]); w.status < http.StatusUnauthorized || len(token) > 16<<10 {
			b.Fatalf("got %d for %d bytes", w.status, len(token))
		}
	}
}
