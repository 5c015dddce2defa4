package ginmachine_test

import (
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
)

func TestATokenHasOneSpelling(t *testing.T) {
	issuer := sharedIssuer()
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

func TestAHeaderOfUpTo1KiBIsChecked(t *testing.T) {
	signer := signers()[0]
	auth := newAuth(t, ginmachine.Config{PublicKey: signer.publicKey()})
	sign := func(member string, width int) string {
		return signer.sign(t, claims{member: strings.Repeat("x", width)}, claims{"sub": cronID, "exp": forever["exp"]})
	}
	for _, width := range []int{1, 980} {
		token := sign("x", width)
		wantCode(t, auth, token, admitted)
		wantCode(t, auth, token[:len(token)-20]+"AAAAAAAAAAAAAAAAAAAA", ginmachine.ErrInvalidSignature)
		wantCode(t, auth, sign("crit", width), ginmachine.ErrMalformedToken)
		wantCode(t, auth, sign("cat", width), ginmachine.ErrNotMachineToken)
		wantCode(t, auth, sign("alg", width), ginmachine.ErrInvalidSignature)
	}
	wantCode(t, auth, sign("x", 1000), ginmachine.ErrMalformedToken)
}

func TestAForgedPayloadIsMalformedOnlyIfItIsNoJSON(t *testing.T) {
	issuer := sharedIssuer()
	auth := newAuth(t, ginmachine.Config{PublicKey: issuer.PublicKey()})
	parts := strings.Split(issuer.Token(cronID), ".")
	for payload, want := range map[string]ginmachine.Code{"ew": ginmachine.ErrMalformedToken, "bnVsbA": ginmachine.ErrInvalidSignature, "e w": ginmachine.ErrMalformedToken} {
		wantCode(t, auth, parts[0]+"."+payload+"."+parts[2], want)
	}
}
