"""All that relies on aiokafka's private names, or replaces a part of it. No code outside this folder does either.

| Module        | Why aiokafka's public interface will not do                                                      |
|---------------|--------------------------------------------------------------------------------------------------|
| `patches`     | Lists each replacement with its reason, and makes them                                           |
| `batches`     | It has no choice of parser, and its own stops for good at a bad record                           |
| `connections` | It has no choice of connection, and its own waits out a hung broker                              |
| `sessions`    | It knows neither when a SASL session ends nor whether a token was accepted                       |
| `metadata`    | It creates the topics that it asks about, and never goes back to the bootstrap servers           |
| `admin`       | It lacks the requests for topic ids, leader epochs and sizes, and gives up at one absent broker  |
| `consumer`    | It hides its member id and its offsets' metadata, and believes a deposed leader                  |
| `producer`    | It ignores throttles, and hides the error that stopped it                                        |
| `closing`     | Its `stop` can hang, and there is no way to give a client up                                     |

pyproject.toml therefore pins its exact version, and tests/adapters/kafka/client/insides/test_pin.py fails when code
that this folder relies on has changed.
"""
