version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
    - COMMENTS
  except:
    # The files of package qloom.v1 live in qloom_proto/v1, where Python imports their stubs from.
    - PACKAGE_DIRECTORY_MATCH
breaking:
  use:
    - FILE
