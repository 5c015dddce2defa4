package ginmachine_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

func TestATokenHasOneSpelling(t *testing.T) {
	issuer := machinetest.New()
	auth := newAuth(t, issuer.Config())
	token := issuer.Token(cronID)
	wantCode(t, auth, token, admitted)
	last := len(token) - 1
	for _, respelled := range []string{
		token + "\n", token + "==", token + " ", token[:last] + "\r" + token[last:],
		token[:last] + string(token[last]+1), // differs only in bits that base64 leaves unused
	} {
		wantCode(t, auth, respelled, ginmachine.ErrMalformedToken)
	}
}

func TestAHeaderOfUpTo1KiBIsCheckedWhateverCameBefore(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	auth := newAuth(t, ginmachine.Config{PublicKey: string(pem.EncodeToMemory(&pem.Block{Type: "RSA PUBLIC KEY", Bytes: x509.MarshalPKCS1PublicKey(&key.PublicKey)}))})
	for _, width := range []int{1, 980} {
		for name, want := range map[string]ginmachine.Code{"x": admitted, "crit": ginmachine.ErrMalformedToken, "cat": ginmachine.ErrNotMachineToken, "alg": ginmachine.ErrInvalidSignature} {
			for _, header := range []string{"x", name} {
				unsigned := jwt.NewWithClaims(jwt.SigningMethodRS256, jwt.MapClaims{"sub": cronID, "exp": forever["exp"], "jti": rand.Text()})
				unsigned.Header[header] = strings.Repeat("x", width)
				token, _ := unsigned.SignedString(key)
				wantCode(t, auth, token, map[string]ginmachine.Code{"x": admitted, name: want}[header])
				if header == "x" {
					wantCode(t, auth, token[:len(token)-20]+"AAAAAAAAAAAAAAAAAAAA", ginmachine.ErrInvalidSignature)
				}
			}
		}
	}
	wide := jwt.NewWithClaims(jwt.SigningMethodRS256, jwt.MapClaims{"sub": cronID, "exp": forever["exp"]})
	wide.Header["x"] = strings.Repeat("x", 1000)
	token, _ := wide.SignedString(key)
	wantCode(t, auth, token, ginmachine.ErrMalformedToken)
}

func TestAForgedPayloadIsMalformedOnlyIfItIsNoJSON(t *testing.T) {
	issuer := machinetest.New()
	auth := newAuth(t, ginmachine.Config{PublicKey: issuer.PublicKey()})
	parts := strings.Split(issuer.Token(cronID), ".")
	for payload, want := range map[string]ginmachine.Code{"ew": ginmachine.ErrMalformedToken, "bnVsbA": ginmachine.ErrInvalidSignature, "e w": ginmachine.ErrMalformedToken} {
		wantCode(t, auth, parts[0]+"."+payload+"."+parts[2], want)
	}
}
