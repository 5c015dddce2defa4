package ginmachine_test

import (
	"encoding/base64"
	"encoding/json"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
)

func TestOptionalFindsAMachinesSubjectHoweverItIsWritten(t *testing.T) {
	issuer := sharedIssuer()
	guard := guards(newAuth(t, ginmachine.Config{PublicKey: issuer.PublicKey()}).Optional())
	parts := strings.Split(issuer.Token(cronID), ".")
	for payload, isMachines := range map[string]bool{
		`{"sub":"mch_a"}`:                        true,
		"{\n\"sub\" : \"mch_a\" }":               true,
		`{"\u0073u\u0062":"\u006Dch\u005fa"}`:    true,
		`{"a":"\"{[","b":"\\","sub":"mch_a"}`:    true,
		`{"a":[{"b":[]}],"sub":"mch_a"}`:         true,
		`{"sub":"user_a","sub":"mch_a"}`:         true,
		`{"sub":"mch_a","sub":"user_a"}`:         true,
		`{"a":"???>>>???>>>","sub":"mch_a"}`:     true, // its base64 has the letters in which the alphabets differ
		`{"sub":"mch_a`:                          true,
		`{"sub":"user_a"}`:                       false,
		`{"sub":"mch"}`:                          false,
		`{"sub":"user_a","Sub":"mch_a"}`:         false,
		`{"sub":"user_a","subject":"mch_a"}`:     false,
		`{"sub":"user_a","mch_a":1}`:             false,
		`{"sub":"user_a","act":{"sub":"mch_a"}}`: false,
		`{"a":"sub","b":"mch_a"}`:                false,
		`{"a":"\"sub\":\"mch_a\""}`:              false,
		`["sub","mch_a"]`:                        false,
	} {
		for _, encoding := range []*base64.Encoding{base64.RawURLEncoding, base64.StdEncoding} {
			forged := parts[0] + "." + encoding.EncodeToString([]byte(payload)) + "." + parts[2]
			if got := send(guard, forged); got.reached == isMachines || got.caller != nil {
				t.Errorf("%s: got %d", payload, got.Code)
			}
		}
	}
}

func TestOptionalBuildsNoValuesFromAForgedPayload(t *testing.T) {
	issuer := sharedIssuer()
	guard := guards(newAuth(t, ginmachine.Config{PublicKey: issuer.PublicKey()}).Optional())
	parts := strings.Split(issuer.Token(cronID), ".")
	nested := `{"a":` + strings.Repeat("[", 5000) + strings.Repeat("]", 5000) + `}`
	forged := parts[0] + "." + base64.RawURLEncoding.EncodeToString([]byte(nested)) + "." + parts[2]
	if allocations := testing.AllocsPerRun(3, func() { send(guard, forged) }); allocations > 500 {
		t.Errorf("5,000 nested arrays took %v allocations", allocations)
	}
}

// FuzzOptional checks Optional's reading of sub against that of encoding/json.
func FuzzOptional(f *testing.F) {
	guard := guards(newAuth(f, ginmachine.Config{PublicKey: readFile(f, "public.pem")}).Optional())
	for _, seed := range []string{`{"sub":"mch_a"}`, `{"a":["\\",{"sub":"mch_a"}],"s\u0075b":"user_a"}`, `{"sub":null,"b":"mch_a"}`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, payload string) {
		var members map[string]json.RawMessage
		if len(payload) > 10_000 || json.Unmarshal([]byte(payload), &members) != nil {
			return
		}
		var subject string
		_ = json.Unmarshal(members["sub"], &subject) // any other type leaves it empty
		passed := send(guard, "e30."+base64.RawURLEncoding.EncodeToString([]byte(payload))+".AA").reached
		if passed && strings.HasPrefix(subject, "mch_") {
			t.Errorf("the subject %q was overlooked", subject)
		}
		if !passed && members["sub"] == nil {
			t.Error("a payload with no subject was refused")
		}
	})
}
