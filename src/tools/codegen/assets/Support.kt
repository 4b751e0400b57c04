import java.time.Instant
import java.time.OffsetDateTime
import java.time.format.DateTimeFormatterBuilder
import kotlin.String
import kotlin.collections.List
import kotlin.collections.Map
import kotlinx.serialization.EncodeDefault
import kotlinx.serialization.ExperimentalSerializationApi
import kotlinx.serialization.KSerializer
import kotlinx.serialization.Serializable
import kotlinx.serialization.SerializationException
import kotlinx.serialization.descriptors.PrimitiveKind
import kotlinx.serialization.descriptors.PrimitiveSerialDescriptor
import kotlinx.serialization.encoding.Decoder
import kotlinx.serialization.encoding.Encoder

/** Every success. */
@Serializable
data class ApiReply<T>(val data: T)

/** A page of a list, and how many rows match on all pages. */
@Serializable
data class ApiPage<T>(val data: List<T>, val total: Long)

/** Every failure. */
@Serializable
data class ApiFailure(val error: ApiError)

@Serializable
@kotlin.OptIn(ExperimentalSerializationApi::class)
data class ApiError(
    val status: Int,
    val code: String,
    val message: String,
    val fields: Map<String, String>,
    @EncodeDefault(EncodeDefault.Mode.NEVER)
    val stack: String? = null,
)

typealias ApiInstant = @Serializable(ApiInstantSerializer::class) Instant

object ApiInstantSerializer : KSerializer<Instant> {
    private val format = DateTimeFormatterBuilder().appendInstant(3).toFormatter()

    override val descriptor = PrimitiveSerialDescriptor("ApiInstant", PrimitiveKind.STRING)

    override fun serialize(encoder: Encoder, value: Instant) = encoder.encodeString(format.format(value))

    override fun deserialize(decoder: Decoder): Instant = OffsetDateTime.parse(decoder.decodeString()).toInstant()
}

/** A field that can be absent as well as null. */
@Serializable(ApiOptionalSerializer::class)
sealed class ApiOptional<out T> {
    data object Absent : ApiOptional<Nothing>()

    data class Present<T>(val value: T) : ApiOptional<T>()
}

class ApiOptionalSerializer<T>(private val inner: KSerializer<T>) : KSerializer<ApiOptional<T>> {
    override val descriptor = inner.descriptor

    override fun serialize(encoder: Encoder, value: ApiOptional<T>) = when (value) {
        is ApiOptional.Present -> encoder.encodeSerializableValue(inner, value.value)
        ApiOptional.Absent -> throw SerializationException("An absent value has no JSON")
    }

    override fun deserialize(decoder: Decoder): ApiOptional<T> =
        ApiOptional.Present(decoder.decodeSerializableValue(inner))
}
