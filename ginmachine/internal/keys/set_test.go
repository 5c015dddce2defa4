package keys

import (
	"crypto/rsa"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"
)

func jwk(private *rsa.PrivateKey, fields string) string {
	return fmt.Sprintf(`{"kty":"RSA","e":"AQAB","n":%q,%s}`, base64.RawURLEncoding.EncodeToString(private.N.Bytes()), fields)
}

// verify has the set judge a token with that kid, which private has signed.
func verify(set *Set, kid string, private *rsa.PrivateKey) error {
	token := jwt.New(jwt.SigningMethodRS256)
	token.Header["kid"] = kid
	_, err := jwt.Parse(must(token.SignedString(private)), set.Keyfunc)
	return err
}

var malformedKeys = []string{
	`null`, `7`, `{}`, `{"kty":"RSA","kid":7}`, `{"kty":"RSA","n":"!","e":"AQAB"}`, `{"kty":"RSA","n":"AQAB","e":"AQAB"}`,
	`{"kty":"AKP","alg":"ML-DSA-44"}`, `{"kty":"oct","k":"c2VjcmV0"}`, `{"kty":"EC","crv":"P-256","x":"AQ","y":"AQ"}`,
	`{"kty":"OKP","crv":"Ed25519","x":"AQ"}`, `{"kty":"OKP","crv":"Ed25519","x":"AQ","d":"AQ"}`,
}

func TestOneBadKeyDoesNotSpoilItsSet(t *testing.T) {
	good, other := firstKey(), secondKey()
	for _, bad := range append([]string{
		jwk(other, `"use":"enc"`), jwk(other, `"alg":"PS256"`), jwk(other, `"key_ops":["encrypt"]`),
	}, malformedKeys...) {
		set, skipped, err := ParseJWKS([]byte(`{"keys":[` + bad + "," + jwk(good, `"kid":"a"`) + "]}"))
		if err != nil || len(skipped) != 1 || verify(set, "a", good) != nil || verify(set, "", other) == nil {
			t.Errorf("%.60s: skipped %v, error %v", bad, skipped, err)
		}
		if _, _, err := ParseJWKS([]byte(`{"keys":[` + bad + "]}")); err == nil {
			t.Errorf("%.60s passed as a set", bad)
		}
	}
}

func TestTheKidSelectsTheKeys(t *testing.T) {
	old, current := firstKey(), secondKey()
	set, _, err := ParseJWKS([]byte(`{"keys":[` + jwk(old, `"kid":"a"`) + "," + jwk(current, `"kid":"a"`) + "," + jwk(old, `"kid":"b"`) + "]}"))
	if err != nil {
		t.Fatal(err)
	}
	for kid, want := range map[string]error{"a": nil, "": nil, "b": jwt.ErrTokenSignatureInvalid, "c": ErrUnknownKey} {
		if err := verify(set, kid, current); !errors.Is(err, want) {
			t.Errorf("kid %q: got %v, want %v", kid, err, want)
		}
	}
}

func FuzzParseJWKS(f *testing.F) {
	f.Add(must(os.ReadFile("../../testdata/jwks.json")))
	for _, bad := range malformedKeys {
		f.Add([]byte(`{"keys":[` + bad + "]}"))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if set, _, err := ParseJWKS(data); err == nil {
			wantSoundKeys(t, set)
		}
	})
}

func TestASetIsBounded(t *testing.T) {
	key := firstKey()
	var many []string
	for i := range 100 {
		many = append(many, jwk(key, fmt.Sprintf(`"kid":"%d"`, i)))
	}
	set, skipped, err := ParseJWKS([]byte(`{"keys":[` + strings.Join(many, ",") + "]}"))
	if err != nil || len(set.IDs()) != 16 || len(skipped) != 1 || verify(set, "15", key) != nil {
		t.Errorf("skipped %v, error %v", skipped, err)
	}
}
