package catalog

// table is all that patrol knows of Dfns's operations, by today's names and the older ones.
//
// A name with * is a family, which takes in the writes that Dfns may add to it. Where one
// row lies within another, only the narrower counts. A name that no row covers is a plain
// write, unless it ends in a verb that reads.
//
// The paths, separated by spaces, are where the operation is used, as of Dfns's API 1.578.2.
// An operation that has none can never be shown to be unused.
var table = []row{
	{"*:Transfers:Create", MovesFunds, ""},

	{"Agreements:Acceptance:Create", Writes, "/agreements/*/accept"},

	{"Allocations:*", MovesFunds, ""},

	{"Auth:*Delegated*", Administers, ""},
	{"Auth:Action:Sign", Qualifies, ""},
	{"Auth:Apps:*", Administers, ""},
	{"Auth:Creds:*", Administers, ""},
	{"Auth:Login:Delegated", Administers, "/auth/login/delegated"},
	{"Auth:Pats:Create", Writes, "/auth/pats"},
	{"Auth:Recover:Delegated", Administers, "/auth/recover/user/delegated"},
	{"Auth:Register:Delegated", Administers, "/auth/registration/delegated"},
	{"Auth:ServiceAccounts:*", Administers, ""},
	{"Auth:ServiceAccounts:Activate", Administers, "/auth/service-accounts/*/activate"},
	{"Auth:ServiceAccounts:Create", Administers, "/auth/service-accounts"},
	{"Auth:ServiceAccounts:Deactivate", Administers, "/auth/service-accounts/*/deactivate"},
	{"Auth:ServiceAccounts:Delete", Administers, "/auth/service-accounts/*"},
	{"Auth:ServiceAccounts:Update", Administers, "/auth/service-accounts/*"},
	{"Auth:Types:*", Qualifies, ""},
	{"Auth:Users:*", Administers, ""},
	{"Auth:Users:Activate", Administers, "/auth/users/*/activate"},
	{"Auth:Users:Create", Administers, "/auth/users"},
	{"Auth:Users:Deactivate", Administers, "/auth/users/*/deactivate"},
	{"Auth:Users:Delete", Administers, "/auth/users/*"},
	{"Auth:Users:Update", Administers, "/auth/users/*"},

	{"Exchanges:Create", Writes, "/exchanges"},
	{"Exchanges:Delete", Writes, "/exchanges/*"},
	{"Exchanges:Deposits:Create", MovesFunds, "/exchanges/*/accounts/*/deposits"},
	{"Exchanges:Withdrawals:Create", MovesFunds, "/exchanges/*/accounts/*/withdrawals"},

	{"FeeSponsors:Create", Writes, "/fee-sponsors"},
	{"FeeSponsors:Delete", Writes, "/fee-sponsors/*"},
	{"FeeSponsors:Update", Writes, "/fee-sponsors/*/activate /fee-sponsors/*/deactivate"},
	{"FeeSponsors:Use", Writes, "/wallets/*/transactions /wallets/*/transfers"},

	{"Internal:Auth:Types:*", Qualifies, ""},

	{"KeyStores:Instructions:Keys:Sign", MovesFunds, ""},
	{"KeyStores:OnchainSignatures:Create", MovesFunds, ""},

	{"Keys:Create", Writes, "/keys /wallets"},
	{"Keys:Delegate", Administers, "/keys /keys/*/delegate /wallets /wallets/*/delegate"},
	{"Keys:Delete", Writes, "/keys/*"},
	{"Keys:Derive", Writes, "/keys/*/derive"},
	{"Keys:Export", Administers, "/keys/*/export /wallets/*/export"},
	{"Keys:Import", Writes, "/keys/import /wallets/import"},
	{"Keys:Reuse", Writes, "/wallets"},
	{"Keys:Signatures:Create", MovesFunds, "/keys/*/signatures /wallets/*/signatures"},
	{"Keys:Update", Writes, "/keys/*"},

	{"Networks:CantonValidators:Create", Writes, "/networks/*/validators"},
	{"Networks:CantonValidators:Delete", Writes, "/networks/*/validators/*"},
	{"Networks:CantonValidators:Update", Writes, "/networks/*/validators/*"},

	{"Payments:Create", MovesFunds, ""},

	{"Payouts:*", MovesFunds, ""},

	{"PermissionAssignments:*", Administers, ""},

	{"Permissions:*", Administers, ""},
	{"Permissions:Archive", Administers, "/permissions/*/archive"},
	{"Permissions:Assign", Administers, "/permissions/*/assignments"},
	{"Permissions:Create", Administers, "/permissions"},
	{"Permissions:Revoke", Administers, "/permissions/*/assignments/*"},
	{"Permissions:Update", Administers, "/permissions/*"},

	{"Policies:*", Administers | ControlsPolicies, ""},
	{"Policies:Approvals:*", ControlsPolicies, ""},
	{"Policies:Approvals:Approve", ControlsPolicies, "/policy-approvals/*/decisions"},
	{"Policies:Archive", Administers | ControlsPolicies, "/policies/*"},
	{"Policies:Create", Administers | ControlsPolicies, "/policies"},
	{"Policies:Evaluations:*", ControlsPolicies, ""},
	{"Policies:Update", Administers | ControlsPolicies, "/policies/*"},

	{"Signatures:Create", MovesFunds, ""},

	{"Stakes:*", MovesFunds, ""},
	{"Stakes:Create", MovesFunds, "/staking/stakes"},
	{"Stakes:Update", MovesFunds, "/staking/stakes/*/actions"},

	{"Swaps:*", MovesFunds, ""},
	{"Swaps:Create", MovesFunds, "/swaps"},

	{"Transactions:Create", MovesFunds, ""},

	{"Wallets:BroadcastTransaction", MovesFunds, ""},
	{"Wallets:Create", Writes, "/wallets /wallets/import"},
	{"Wallets:Delegate", Administers, ""},
	{"Wallets:Export", Administers, ""},
	{"Wallets:GenerateSignature", MovesFunds, ""},
	{"Wallets:Offers:Settle", MovesFunds, "/wallets/*/offers/*/accept /wallets/*/offers/*/reject"},
	{"Wallets:Tags:Add", Writes, "/wallets /wallets/*/tags"},
	{"Wallets:Tags:Delete", Writes, "/wallets/*/tags"},
	{"Wallets:Transactions:Create", MovesFunds, "/wallets/*/transactions"},
	{"Wallets:TransferAsset", MovesFunds, ""},
	{"Wallets:Transfers:Create", MovesFunds, "/wallets/*/transfers /exchanges/*/accounts/*/deposits"},
	{"Wallets:Update", Writes, "/wallets/*"},

	{"Webhooks:Create", Writes, "/webhooks"},
	{"Webhooks:Delete", Writes, "/webhooks/*"},
	{"Webhooks:Ping", Writes, "/webhooks/*/ping"},
	{"Webhooks:Update", Writes, "/webhooks/*"},

	{"Yields:*", MovesFunds, ""},
	{"Yields:Create", MovesFunds, "/yields"},
	{"Yields:Update", MovesFunds, "/yields/*/actions"},
}
