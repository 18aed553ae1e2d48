"""Bundles the editor's page into the package, where npm is found. Without it, all else still installs."""

import shutil
import subprocess
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

INSTALL = ["ci", "--omit=dev", "--no-audit", "--no-fund"]
PATIENCE = 300  # seconds, for a registry that does not answer


class PageBuilder(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        npm = shutil.which("npm")
        if npm is None:
            self.app.display_warning("npm was not found, so the editor's page is not built.")
            return
        try:
            for arguments in (INSTALL, ["run", "build"]):
                subprocess.run([npm, *arguments], cwd=Path(self.root, "editor"), check=True, timeout=PATIENCE)
        except (OSError, subprocess.SubprocessError) as error:
            self.app.display_warning(f"The editor's page is not built: {error}")
