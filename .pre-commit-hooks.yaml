- id: ddcbc-audit
  name: audit the safety certificates
  description: Prove each certificate again, and check that it is still for its case and log.
  entry: ddcbc-verify audit
  language: python
  args: [certificates, --case, cases, --all-cases, --signers, allowed_signers]
  # A case may name a log of any kind in any folder, so no pattern of files is safe to wait for.
  always_run: true
  pass_filenames: false
