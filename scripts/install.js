'use strict';

// Installs a folder's locked packages if any is missing, so that a fresh clone needs no set-up step.

const { execSync } = require('node:child_process');
const { existsSync } = require('node:fs');
const Path = require('node:path');

const folder = Path.resolve(__dirname, '..', process.argv[2] ?? '.');
const { dependencies, devDependencies } = require(Path.join(folder, 'package.json'));
const isInstalled = (name) => existsSync(Path.join(folder, 'node_modules', name, 'package.json'));

if (!Object.keys({ ...dependencies, ...devDependencies }).every(isInstalled)) {
    execSync('npm ci --include=dev --ignore-scripts --no-audit --no-fund', { cwd: folder, stdio: 'inherit' });
}
