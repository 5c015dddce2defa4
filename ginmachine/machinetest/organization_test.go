package machinetest_test

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAMembersSessionHasClerksOrganizationClaims(t *testing.T) {
	for name, tc := range map[string]struct {
		session machinetest.Session
		want    string
	}{
		"by default there is no organization": {want: `{}`},
		"the default role is member": {
			session: machinetest.Session{OrgID: "org_1"},
			want:    `{"o":{"id":"org_1","rol":"member"}}`,
		},
		"a role alone makes up an organization": {
			session: machinetest.Session{Role: "org:admin"},
			want:    `"rol":"admin"`,
		},
		"so does a permission alone": {
			session: machinetest.Session{Permissions: []string{"stock:write"}},
			want:    `"id":"org_`,
		},
		"each feature has a mask over the names": {
			session: machinetest.Session{OrgID: "org_1", Permissions: []string{"org:stock:write", "orders:read", "org:orders:write"}},
			want:    `{"fea":"o:stock,o:orders","o":{"fpm":"1,3","id":"org_1","per":"write,read","rol":"member"}}`,
		},
		"a built-in permission is left out": {
			session: machinetest.Session{OrgID: "org_1", Permissions: []string{"org:sys_profile:manage"}},
			want:    `{"o":{"id":"org_1","rol":"member"}}`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			caller, _ := ginmachine.CallerFrom(machinetest.WithUser(t.Context(), tc.session))
			var claims struct {
				Features     string            `json:"fea,omitempty"`
				Organization map[string]string `json:"o,omitempty"`
			}
			if err := caller.Claims(&claims); err != nil {
				t.Fatal(err)
			}
			got, _ := json.Marshal(claims)
			rig.WantText(t, string(got), tc.want)
		})
	}
}

func TestAPermissionThatNoTokenCouldCarryPanics(t *testing.T) {
	for _, permission := range []string{"org:orders", "org::read", "org:orders:read,write"} {
		t.Run(permission, func(t *testing.T) {
			defer func() { rig.WantText(t, fmt.Sprint(recover()), permission, "org:FEATURE:NAME") }()
			machinetest.WithUser(t.Context(), machinetest.Session{Permissions: []string{permission}})
		})
	}
}
