'use strict';

// Compiles into an empty dist/, so that the output of a deleted source file is never packed.

const { spawnSync } = require('node:child_process');
const { rmSync } = require('node:fs');
const Path = require('node:path');

const root = Path.resolve(__dirname, '..');

rmSync(Path.join(root, 'dist'), { recursive: true, force: true });
process.exitCode =
    spawnSync(process.execPath, [require.resolve('typescript/bin/tsc'), '-p', root], { stdio: 'inherit' }).status ?? 1;
