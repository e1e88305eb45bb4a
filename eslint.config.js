'use strict';

const js = require('@eslint/js');
const typescript = require('typescript-eslint');

const NODE_GLOBALS = [
    '__dirname',
    '__filename',
    'AbortSignal',
    'Buffer',
    'clearInterval',
    'clearTimeout',
    'console',
    'exports',
    'fetch',
    'module',
    'performance',
    'process',
    'require',
    'setImmediate',
    'setInterval',
    'setTimeout',
    'URL',
    'URLSearchParams'
];

/** A file beside the importer, or up to two folders up, that is neither the package's entry nor in a plugin's folder. */
const OWN_FILE = '(?:\\./|(?:\\.\\./){1,2})(?!(?:plugins|auth|cache|view|index)(?:/|$))[\\w/-]+';

/** The folders of lib, from the bottom up. Each stands only on those before it, and on the files at lib's top. */
const LAYERS = ['http', 'hapi', 'request', 'response', 'pipeline'];

/** Lets the files import packages and what `allowed` matches, and no other relative path. */
const imports = (files, allowed, message) => ({
    files,
    rules: {
        'no-restricted-imports': [
            'error',
            { patterns: [{ regex: `^(?!(?:${allowed})$)(?:\\.|hapi-ironbound)`, message }] }
        ]
    }
});

module.exports = typescript.config(
    { ignores: ['dist', '**/node_modules'] },
    js.configs.recommended,
    {
        rules: {
            curly: 'error',
            eqeqeq: 'error',
            'prefer-const': 'error'
        }
    },
    {
        files: ['**/*.js'],
        languageOptions: {
            sourceType: 'commonjs',
            globals: Object.fromEntries(NODE_GLOBALS.map((name) => [name, 'readonly'])),

            // lab's coverage parses with this configuration, through Babel.
            parserOptions: { requireConfigFile: false }
        }
    },
    {
        files: ['**/*.ts'],
        extends: [typescript.configs.recommendedTypeChecked],
        languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: __dirname } }
    },
    { files: ['index.ts', 'lib/**', 'plugins/**'], rules: { 'no-console': 'error' } },
    imports(['lib/*'], '\\./[\\w-]+', 'The files at the top of lib import only each other and packages.'),
    ...LAYERS.map((layer, index) =>
        imports(
            [`lib/${layer}/**`],
            `\\.\\.?/[\\w-]+|\\.\\./(?:${LAYERS.slice(0, index).join('|')})/[\\w-]+`,
            `lib/${layer} stands only on the folders before it in eslint.config.js.`
        )
    ),
    imports(['plugins/**'], `${OWN_FILE}|(?:\\.\\./){2,4}lib/[\\w/-]+`, 'A plugin imports lib, never another plugin.'),
    imports(['index.ts'], '\\./plugins/(?:auth|cache|view)', 'The entry imports only the three plugins.'),
    imports(['example/**'], '\\./[\\w-]+|(?:\\.\\./){1,2}index', 'The example imports only the package entry.')
);
