package keys

import (
	"crypto/rand"
	"crypto/rsa"
	"sync"
)

// Making an RSA key is slow, so the tests share these two.
var (
	firstKey  = sync.OnceValue(newKey)
	secondKey = sync.OnceValue(newKey)
)

func newKey() *rsa.PrivateKey { return must(rsa.GenerateKey(rand.Reader, 2048)) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
