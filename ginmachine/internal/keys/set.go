// Package keys parses an instance's public keys and keeps them up to date.
package keys

import (
	"context"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/MicahParks/jwkset"
	"github.com/MicahParks/keyfunc/v3"
	"github.com/golang-jwt/jwt/v5"
)

// maxKeys bounds what one forged token can cost, since one without a kid is
// tried against every key. An instance has one.
const maxKeys = 16

// ErrUnknownKey is the answer for a token that no key of a Set is meant for.
var ErrUnknownKey = errors.New("no key has the token's kid")

// Set is an immutable group of keys that can verify RS256.
type Set struct{ keys []key }

type key struct {
	id     string
	public *rsa.PublicKey
	pick   jwt.Keyfunc // gives the key to a token that is meant for it
}

// forAnyKid wraps a key that has no kid, such as a PEM key. It is tried for every token.
func forAnyKid(public *rsa.PublicKey) key {
	return key{public: public, pick: func(*jwt.Token) (any, error) { return public, nil }}
}

// ParseJWKS returns the usable keys of a JSON Web Key Set, and why it skipped
// each of the others. A set with no usable key is an error.
func ParseJWKS(data []byte) (set *Set, skipped []error, err error) {
	var document struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if json.Unmarshal(data, &document) != nil {
		return nil, nil, errors.New("the reply is not a JSON key set")
	}
	set = &Set{}
	for i, raw := range document.Keys {
		k, err := parseJWK(raw)
		switch {
		case err == nil && len(set.keys) == maxKeys:
			return set, append(skipped, fmt.Errorf("key %d and all after it are past the limit of %d keys", i+1, maxKeys)), nil
		case err == nil:
			set.keys = append(set.keys, k)
		case len(skipped) < 10:
			skipped = append(skipped, fmt.Errorf("key %d is %w", i+1, err))
		}
	}
	if len(set.keys) == 0 {
		return nil, nil, errors.Join(append([]error{errors.New("the reply is not a key set with an RS256 key")}, skipped...)...)
	}
	return set, skipped, nil
}

// parseJWK gives keyfunc one key at a time: given a whole set, it drops every
// key for one that is malformed, and sees only the first of two with one kid.
func parseJWK(raw json.RawMessage) (key, error) {
	parsed, err := keyfunc.NewJWKJSON(raw)
	if err != nil {
		return key{}, errors.New("malformed or of an unknown type")
	}
	all, err := parsed.Storage().KeyReadAll(context.Background())
	if err != nil || len(all) != 1 {
		return key{}, errors.New("unreadable")
	}
	fields := all[0].Marshal()
	if (fields.ALG != "" && fields.ALG != jwkset.AlgRS256) ||
		(fields.USE != "" && fields.USE != jwkset.UseSig) ||
		(len(fields.KEYOPS) > 0 && !slices.Contains(fields.KEYOPS, jwkset.KeyOpsVerify)) {
		return key{}, errors.New("not meant for verifying RS256")
	}
	public, err := checkRSA(all[0].Key())
	if fields.KID == "" {
		return forAnyKid(public), err
	}
	return key{id: fields.KID, public: public, pick: parsed.Keyfunc}, err
}

// Keyfunc is a [jwt.Keyfunc]. It returns each key with the token's kid, or all
// keys for a token that has none.
func (s *Set) Keyfunc(token *jwt.Token) (any, error) {
	if token.Header["kid"] == "" {
		delete(token.Header, "kid") // keyfunc would look for a key of that name
	}
	var picked jwt.VerificationKeySet
	for _, k := range s.keys {
		found, err := k.pick(token)
		if err != nil {
			continue // the token has another kid
		}
		if several, ok := found.(jwt.VerificationKeySet); ok {
			picked.Keys = append(picked.Keys, several.Keys...)
		} else {
			picked.Keys = append(picked.Keys, found)
		}
	}
	if len(picked.Keys) == 0 {
		return nil, ErrUnknownKey
	}
	return picked, nil
}

// IDs lists the kids, for the log.
func (s *Set) IDs() []string {
	var ids []string
	for _, k := range s.keys {
		if k.id != "" {
			ids = append(ids, k.id)
		}
	}
	return ids
}

func (s *Set) equal(other *Set) bool {
	return other != nil && slices.EqualFunc(s.keys, other.keys, func(a, b key) bool {
		return a.id == b.id && a.public.Equal(b.public)
	})
}
